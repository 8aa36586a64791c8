// The least that a test needs, in nothing but the language, so that every runtime can run it.

export function same(actual, expected) {
  const [got, wanted] = [JSON.stringify(actual), JSON.stringify(expected)];
  if (got !== wanted) throw new Error(`Expected ${wanted}, got ${got}`);
}

/** Resolves to what `work` throws or rejects with. */
export async function failureOf(work) {
  try {
    await work();
  } catch (error) {
    return error;
  }
  throw new Error('Expected a failure');
}

/** Runs the checks in turn, and resolves to the one line that run.js looks for. */
export async function report(checks) {
  const failures = [];
  for (const [name, check] of Object.entries(checks)) {
    try {
      await check();
    } catch (error) {
      failures.push(`${name}: ${String(error)}\n${error?.stack}`);
    }
  }
  return `REPORT ${JSON.stringify({ ran: Object.keys(checks).length, failures })}`;
}
