/**
 * It is called as an async cleanup starts. `label` says whose cleanup it is, as in
 * `step 2 ("database")`, and `running` settles when it ends. A call with no label is ignored.
 * `earlier` holds the error that the cleanup's scope is going to throw, if it has one already.
 */
type CleanupObserver = (
  label: string | undefined,
  running: Promise<unknown>,
  earlier?: { readonly error: unknown },
) => void;

/** Set while `runMain` runs, so that it can say which cleanups it has cut short. */
export let cleanupObserver: CleanupObserver | undefined;

export function setCleanupObserver(next: CleanupObserver | undefined): void {
  cleanupObserver = next;
}

/** Adds `detail` to a label in parentheses, if there is any. */
export function withDetail(label: string, detail: string | undefined): string {
  return detail ? `${label} (${detail})` : label;
}
