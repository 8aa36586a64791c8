import { checkFunction, checkKeys, checkNumber, DURATION } from '../core/checks.js';
import { setLockObserver } from '../core/lock-observer.js';
import { RunOnce } from '../guards/run-once.js';
import { untrack } from '../guards/tracking.js';
import type { DeadlockError } from './errors.js';
import { type Detection, WaitWatcher } from './wait-watcher.js';

/** Options for {@link detectDeadlocks}. */
export interface DeadlockOptions {
  /** How many milliseconds a deadlock must last before it is reported. The default is 1,000. */
  afterMs?: number | undefined;
  /**
   * It is called once for each cycle, and no wait is then rejected, so a false alarm costs only a
   * report. If it throws or rejects, that is a process warning.
   */
  onDeadlock?: ((error: DeadlockError) => unknown) | undefined;
}

/** What each detector that is on has asked for. They share one watcher. */
const detections = new Map<DeadlockDetector, Detection>();
let watcher: WaitWatcher | undefined;

/** Tells the shared watcher what the detectors ask for, or stops it if the last one has ended. */
function updateWatcher(): void {
  if (detections.size > 0) {
    watcher?.setDetections([...detections.values()]);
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
  constructor(detection: Detection) {
    // This throws on a runtime without the hooks. It comes before `super()`, so that `trackGuards`
    // does not list a detector that was never returned.
    watcher ??= new WaitWatcher();
    super();
    detections.set(untrack(this), detection);
    updateWatcher();
  }

  protected override onEnd(): void {
    detections.delete(this);
    updateWatcher();
  }
}

/**
 * Turns on deadlock detection until the returned guard is disposed. It is experimental: it can miss
 * a deadlock or raise a false alarm, and it slows every promise in the process. Use it in tests, or
 * to find the cause of a hang.
 *
 * When waits on pools and locks form a cycle that lasts `afterMs`, the newest wait in the cycle
 * rejects with a `DeadlockError`. That repeats until the remaining waits can be served. With
 * `onDeadlock`, the error goes there instead. Locks and leases that were taken before detection was
 * turned on are not seen.
 * @throws ContextUnavailableError on a runtime without Node's promise hooks.
 *
 * @example
 * ```ts
 * import { detectDeadlocks, Mutex } from 'foundation-utils';
 *
 * using _detector = detectDeadlocks({ afterMs: 50 });
 * const mutex = new Mutex();
 * await mutex.withLock(() => mutex.lock()); // Rejects with DeadlockError
 * ```
 */
export function detectDeadlocks(options: DeadlockOptions = {}): DeadlockDetector {
  checkKeys('options', options, ['afterMs', 'onDeadlock']);
  const { afterMs = 1000, onDeadlock } = options;
  checkNumber('afterMs', afterMs, DURATION);
  if (onDeadlock !== undefined) checkFunction('onDeadlock', onDeadlock);
  return new DeadlockDetector({ afterMs, onDeadlock });
}
