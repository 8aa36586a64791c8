import { Guard } from './guard.js';

/** A guard that undoes something unless it is dismissed first. */
export class DismissibleGuard<T, C = void> extends Guard<T, C> {
  #dismissed = false;

  /**
   * Calls the cleanup off for good. `resource` stays readable until the scope ends.
   * @throws GuardConsumedError if it is too late: the guard ended without being dismissed.
   */
  dismiss(): void {
    if (!this.#dismissed) this.checkOpen();
    this.#dismissed = true;
  }

  protected override onEnd(): unknown {
    return this.#dismissed ? undefined : super.onEnd();
  }
}

/** Guards `resource` with a cleanup that `dismiss()` calls off. */
export function dismissible<T, C = void>(
  resource: T,
  cleanup: (resource: T) => C,
): DismissibleGuard<T, C> {
  return new DismissibleGuard(resource, cleanup);
}
