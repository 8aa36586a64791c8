// Deadlines are moments on this clock, and `setTimeout` wakes us for them, so the two must agree.
// A test tool may swap either at any time. The clock therefore reads the time of whichever timers
// are installed, and at a swap goes on from where it was.

import { noop } from './sequence.js';

/** `setTimeout` fires at once for anything longer. */
export const LONGEST_DELAY_MS = 2 ** 31 - 1;

interface Source {
  now(): number;
}

let source: Source | undefined;
/** The globals for which `source` was chosen. */
let chosenFor: { setTimeout: unknown; performance: Source } | undefined;
/** A whole number, so that the times of a fake clock stay exact. */
let offset = 0;

/** Monotonic milliseconds. Only differences mean anything. */
export function now(): number {
  const { performance, setTimeout } = globalThis;
  if (source && chosenFor?.performance === performance && chosenFor.setTimeout === setTimeout) {
    return source.now() + offset;
  }
  const next = fakeClock() ?? performance;
  if (source !== undefined && source !== next) offset += Math.floor(source.now() - next.now());
  source = next;
  chosenFor = { performance, setTimeout };
  return source.now() + offset;
}

/** Whether the clock was last read from a test tool's fake timers. */
export function isFake(): boolean {
  return source !== chosenFor?.performance;
}

/** Moves the clock on, for fake timers that show their time only by firing. */
export function skip(ms: number): void {
  offset += Math.ceil(ms);
}

/** When a mock timer of `node:test` is due, or `undefined` for the handle of any other timer. */
export function mockDueTime(handle: unknown): number | undefined {
  return (handle as { runAt?: number } | undefined)?.runAt;
}

function fakeClock(): Source | undefined {
  const { setTimeout, clearTimeout } = globalThis;
  // Vitest, Jest and Sinon hang their clock on the function.
  const { clock } = setTimeout as { clock?: { performance?: Source } };
  if (clock?.performance !== undefined) return neverBack(clock.performance);
  // The mock of `node:test` is a bound method, and shows its time only in a timer's handle.
  if (!setTimeout.name.startsWith('bound ')) return undefined;
  const probe = (): number => {
    const handle = setTimeout(noop, LONGEST_DELAY_MS);
    clearTimeout(handle);
    return mockDueTime(handle) ?? NaN;
  };
  return Number.isNaN(probe()) ? undefined : neverBack({ now: probe });
}

/** Clearing a tool's timers also rewinds its clock. */
function neverBack(fake: Source): Source {
  let [last, rewound] = [0, 0];
  return {
    now() {
      const time = fake.now();
      if (time < last) rewound += Math.ceil(last - time);
      last = time;
      return time + rewound;
    },
  };
}
