/**
 * `Promise.resolve(guard)`, for a guard that is granted without a wait.
 *
 * `Promise.resolve` must look for a `then` method all the way up the guard's prototypes. Reading a
 * property first tells V8's optimiser the guard's class, and it then skips that search. Without the
 * read, locking a free mutex takes 30% longer.
 */
export function resolvedGuard<G extends { readonly disposed: boolean }>(guard: G): Promise<G> {
  // oxlint-disable-next-line no-meaningless-void-operator
  void guard.disposed;
  return Promise.resolve(guard);
}
