import { isDeclaredAsync, promisedIf } from '../core/sequence.js';
import type { EndsAsync, Sequenced } from '../core/type-tricks.js';
import { Guard } from './guard.js';
import { PRINTED_FIELDS } from './run-once.js';

/** A guard that undoes something unless it is dismissed first. */
export class DismissibleGuard<T, C = void> extends Guard<T, C> {
  static override readonly name: string = 'DismissibleGuard';
  #dismissed = false;
  readonly #declaredAsync: boolean;

  /** @throws TypeError if `cleanup` is not a function. */
  constructor(resource: T, cleanup: (resource: T) => C) {
    super(resource, cleanup);
    this.#declaredAsync = isDeclaredAsync(cleanup);
  }

  /**
   * Calls the cleanup off for good. `resource` stays readable until the scope ends.
   * @throws GuardConsumedError if it is too late: the guard ended without being dismissed.
   */
  dismiss(): void {
    if (!this.#dismissed) this.checkOpen();
    this.#dismissed = true;
  }

  /** Ends the guard now. With an `async` cleanup it gives a promise, dismissed or not. */
  override cleanupNow(): Sequenced<EndsAsync<C>, void> {
    const result = promisedIf(this.#declaredAsync, () => super.cleanupNow());
    // It is a promise when the cleanup is async, as the type says.
    return result as Sequenced<EndsAsync<C>, void>;
  }

  protected override [PRINTED_FIELDS](): object {
    return { dismissed: this.#dismissed };
  }

  protected override onEnd(): unknown {
    return this.#dismissed ? undefined : super.onEnd();
  }
}

/**
 * Guards `resource` with a cleanup that `dismiss()` calls off. Use it to undo a change unless the
 * rest of the block succeeds.
 *
 * @example
 * ```ts
 * import { mkdir, rm, writeFile } from 'node:fs/promises';
 * import { dismissible } from 'foundation-utils';
 *
 * await mkdir('site');
 * await using site = dismissible('site', (path) => rm(path, { recursive: true }));
 * await writeFile('site/index.html', '<h1>Hello</h1>');
 * site.dismiss();
 * ```
 */
export function dismissible<T, C = void>(
  resource: T,
  cleanup: (resource: T) => C,
): DismissibleGuard<T, C> {
  return new DismissibleGuard(resource, cleanup);
}
