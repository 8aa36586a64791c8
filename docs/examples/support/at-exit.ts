// A last resort for what must not outlive the process, such as a server. The examples unwind through
// `runMain`, so they need it only after a second Ctrl-C, a crash or a closed terminal. The tests and
// the benchmark start servers too, and have no `runMain`.

import { constants } from 'node:os';
import { defer, type Guard } from 'foundation-utils';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

const guards = new Set<Guard<undefined>>();

/** As `defer`, but the sync `cleanup` also runs if the process ends before the guard does. */
export function deferOrAtExit(cleanup: () => void): Guard<undefined> {
  if (guards.size === 0) listen('on');
  const guard = defer(() => {
    try {
      cleanup();
    } finally {
      guards.delete(guard);
      if (guards.size === 0) listen('off');
    }
  });
  guards.add(guard);
  return guard;
}

function listen(method: 'on' | 'off'): void {
  process[method]('exit', endAll);
  for (const signal of SIGNALS) process[method](signal, exitIfUnhandled);
}

function endAll(): void {
  for (const guard of guards) guard.cleanupNow();
}

/** A signal that nobody else listens to would have ended the process with no `exit` event. */
function exitIfUnhandled(signal: (typeof SIGNALS)[number]): void {
  if (process.listenerCount(signal) > 1) return;
  endAll();
  process.exit(128 + constants.signals[signal]);
}
