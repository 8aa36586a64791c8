import { checkFunction, checkKeys, checkSignal } from '../core/checks.js';
import { after, attempt, isThenable } from '../core/sequence.js';
import { type Cleanable, failure, type Outcome, SUCCESS, unwind } from './unwind.js';

/** Options for running a builder. */
export interface ExecuteOptions {
  /** Checked before each step and before the work; an abort unwinds and throws its reason. */
  signal?: AbortSignal | undefined;
}

/** One resource of a scope. It exists exactly when `setup` is unset. */
export interface Step extends Cleanable {
  resource: unknown;
  setup: ((earlier: never) => unknown) | undefined;
}

/** Copying the earlier resources for every step would make a long scope quadratic. */
const MOST_COPIED = 256;

/** Sets up each step in turn, runs `work`, and unwinds whatever exists however that went. */
export function runSteps(
  steps: Step[],
  work: (resources: never) => unknown,
  options?: ExecuteOptions,
): unknown {
  const finish = (outcome: Outcome, value?: unknown): unknown =>
    after(unwind(outcome.ok ? steps : existing(steps), outcome), () => value);
  return attempt(
    () => {
      checkFunction('work', work);
      if (options !== undefined) checkKeys('options', options, ['signal']);
      checkSignal(options?.signal);
      const resources: unknown[] = [];
      // The builder's types tie each callback to its tuple; here they are all just arrays.
      return after(setUp(steps, resources, options?.signal), () => work(resources as never));
    },
    (value) => finish(SUCCESS, value),
    (error) => finish(failure(error)),
  );
}

export function existing(steps: Step[]): Step[] {
  return steps.filter((step) => step.setup === undefined);
}

function setUp(steps: Step[], resources: unknown[], signal?: AbortSignal): unknown {
  const first = advance(steps, resources, signal);
  return first === undefined ? undefined : finishSetUp(steps, resources, signal, first);
}

/** Fills `resources` until a setup returns a thenable, and gives the promise of that step's end. */
function advance(
  steps: Step[],
  resources: unknown[],
  signal: AbortSignal | undefined,
): Promise<void> | undefined {
  for (;;) {
    if (signal?.aborted) throw signal.reason;
    const step = steps[resources.length];
    if (step === undefined) return undefined;
    const { setup } = step;
    if (setup === undefined) {
      resources.push(step.resource);
      continue;
    }
    const made = setup((resources.length > MOST_COPIED ? resources : resources.slice()) as never);
    if (isThenable(made)) return Promise.resolve(made).then((value) => keep(step, value));
    keep(step, made);
  }
}

async function finishSetUp(
  steps: Step[],
  resources: unknown[],
  signal: AbortSignal | undefined,
  first: Promise<void>,
): Promise<void> {
  let pending: Promise<void> | undefined = first;
  for (; pending !== undefined; pending = advance(steps, resources, signal)) await pending;
}

function keep(step: Step, resource: unknown): void {
  step.resource = resource;
  step.setup = undefined;
}
