import { constants } from 'node:os';
import { defer, type Guard } from 'foundation-utils';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** Until the guard ends, Ctrl-C runs `cleanup` and then exits. A second Ctrl-C does not cut in. */
export function onInterrupt(cleanup: () => unknown): Guard<undefined> {
  let leaving = false;
  const leave = async (signal: (typeof SIGNALS)[number]): Promise<void> => {
    if (leaving) return;
    leaving = true;
    try {
      await cleanup();
    } finally {
      process.exit(128 + constants.signals[signal]);
    }
  };
  for (const signal of SIGNALS) process.on(signal, leave);
  return defer(() => SIGNALS.forEach((signal) => process.off(signal, leave)));
}
