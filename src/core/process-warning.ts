import { propertyOf } from './checks.js';

/** Emits a process warning. On a runtime that has none, it writes to the console. */
export function emitProcessWarning(code: string, message: string): void {
  try {
    process.emitWarning(message, { code });
  } catch {
    // A browser has no `process`, and the one of Next.js's Edge runtime has methods that throw.
    console.warn(`[${code}] ${message}`);
  }
}

/** Warns of an error that no caller can be given. `what` says where it came from. */
export function warnOfError(code: string, what: string, error: unknown): void {
  emitProcessWarning(code, `${what}: ${stackOf(error)}`);
}

/** The stack of an error, or else its text. */
export function stackOf(error: unknown): string {
  try {
    return String(propertyOf(error, 'stack') ?? error);
  } catch {
    return `a thrown ${typeof error} that has no text`;
  }
}
