/** Emits a process warning. On a runtime that has none, it writes to the console. */
export function emitProcessWarning(code: string, message: string): void {
  try {
    process.emitWarning(message, { code });
  } catch {
    // A browser has no `process`, and the one of Next.js's Edge runtime has methods that throw.
    console.warn(`[${code}] ${message}`);
  }
}
