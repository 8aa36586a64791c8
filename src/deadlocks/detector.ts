import { checkKeys, checkNumber, DURATION } from '../core/checks.js';
import { setLockObserver } from '../core/lock-observer.js';
import { RunOnce } from '../guards/run-once.js';
import { untrack } from '../guards/tracking.js';
import { WaitWatcher } from './wait-watcher.js';

/** Options for {@link detectDeadlocks}. */
export interface DeadlockOptions {
  /** How long a deadlock must last before it is broken. The default is 1,000. */
  afterMs?: number | undefined;
}

/** The delay of each detector that is on. They share one watcher, which goes by the shortest. */
const delays = new Map<DeadlockDetector, number>();
let watcher: WaitWatcher | undefined;

function update(): void {
  if (delays.size > 0) watcher?.setDelay(Math.min(...delays.values()));
  else {
    watcher?.stop();
    watcher = undefined;
  }
  setLockObserver(watcher);
}

/** Keeps deadlock detection on until it ends. See {@link detectDeadlocks}. */
export class DeadlockDetector extends RunOnce<false> {
  static override readonly name: string = 'DeadlockDetector';

  /** @internal */
  constructor(afterMs: number) {
    watcher ??= new WaitWatcher();
    super();
    delays.set(untrack(this), afterMs);
    update();
  }

  protected override onEnd(): void {
    delays.delete(this);
    update();
  }
}

/**
 * For tests, and for hunting a hang. Until it is disposed, when waits on pools and locks form a
 * cycle that lasts `afterMs`, the newest rejects with `DeadlockError`, and so on until the rest can
 * go on. It sees only what is taken while it is on, and slows every promise in the process.
 * @throws ContextUnavailableError on a runtime without Node's promise hooks.
 */
export function detectDeadlocks(options: DeadlockOptions = {}): DeadlockDetector {
  checkKeys('options', options, ['afterMs']);
  checkNumber('afterMs', options.afterMs, DURATION);
  return new DeadlockDetector(options.afterMs ?? 1000);
}
