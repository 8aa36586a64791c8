import { checkKeys, checkNumber, DURATION } from '../core/checks.js';
import { setLockObserver } from '../core/lock-observer.js';
import { RunOnce } from '../guards/run-once.js';
import { untrack } from '../guards/tracking.js';
import { WaitWatcher } from './wait-watcher.js';

/** Options for {@link detectDeadlocks}. */
export interface DeadlockOptions {
  /** How many milliseconds a deadlock must last before it is broken. The default is 1,000. */
  afterMs?: number | undefined;
}

/** The `afterMs` of each detector that is on. They share one watcher, which uses the shortest. */
const delays = new Map<DeadlockDetector, number>();
let watcher: WaitWatcher | undefined;

/** Gives the shared watcher the shortest delay, or stops it if the last detector has ended. */
function updateWatcher(): void {
  if (delays.size > 0) {
    watcher?.setDelay(Math.min(...delays.values()));
  } else {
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
    // This throws on a runtime without the hooks. It comes before `super()`, so that `trackGuards`
    // does not list a detector that was never returned.
    watcher ??= new WaitWatcher();
    super();
    delays.set(untrack(this), afterMs);
    updateWatcher();
  }

  protected override onEnd(): void {
    delays.delete(this);
    updateWatcher();
  }
}

/**
 * Turns on deadlock detection until the returned guard is disposed. Use it in tests, or to find the
 * cause of a hang: it slows every promise in the process.
 *
 * When waits on pools and locks form a cycle that lasts `afterMs`, the newest wait in the cycle
 * rejects with a `DeadlockError`. That repeats until the remaining waits can be served. Locks and
 * leases that were taken before detection was turned on are not seen.
 * @throws ContextUnavailableError on a runtime without Node's promise hooks.
 */
export function detectDeadlocks(options: DeadlockOptions = {}): DeadlockDetector {
  checkKeys('options', options, ['afterMs']);
  checkNumber('afterMs', options.afterMs, DURATION);
  return new DeadlockDetector(options.afterMs ?? 1000);
}
