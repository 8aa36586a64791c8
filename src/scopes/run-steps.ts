import { checkFunction, checkKeys, checkSignal } from '../core/checks.js';
import { after, attempt, isThenable } from '../core/sequence.js';
import { type Cleanable, failure, SUCCESS, unwind } from './unwind.js';

/** Options for running a builder. */
export interface ExecuteOptions {
  /** Checked before each step and after the last; an abort unwinds and throws its reason. */
  signal?: AbortSignal | undefined;
}

/** One resource of a scope. It exists exactly when `setup` is unset. */
export interface Step extends Cleanable {
  resource: unknown;
  setup: ((earlier: never) => unknown) | undefined;
  /** The properties under which the tuple also has this resource. */
  names?: string[];
}

interface Run {
  readonly steps: Step[];
  readonly signal: AbortSignal | undefined;
  /** The tuple so far. */
  readonly resources: unknown[];
  /** Its named properties; unset until there is one. */
  named: Record<string, unknown> | undefined;
}

/** Copying the earlier resources for every step would make a long scope quadratic. */
const MOST_COPIED = 256;

/** Sets up each step in turn, runs `work`, and unwinds whatever exists however that went. */
export function runSteps(
  steps: Step[],
  work: (resources: never) => unknown,
  options?: ExecuteOptions,
): unknown {
  return attempt(
    () => {
      checkFunction('work', work);
      // The builder's types tie each callback to its tuple; here they are all just arrays.
      return after(setUp(steps, options), (resources) => work(resources as never));
    },
    (value) => after(unwind(steps, SUCCESS), () => value),
    (error) => unwindFailed(steps, error),
  );
}

/** Cleans whatever exists, then throws `error`. */
export function unwindFailed(steps: Step[], error: unknown): unknown {
  return unwind(existing(steps), failure(error));
}

export function existing(steps: Step[]): Step[] {
  return steps.filter((step) => step.setup === undefined);
}

/** Sets up each step in turn, and gives the tuple of their resources. It cleans nothing. */
export function setUp(
  steps: Step[],
  options: ExecuteOptions | undefined,
): unknown[] | Promise<unknown[]> {
  if (options !== undefined) checkKeys('options', options, ['signal']);
  checkSignal(options?.signal);
  const run: Run = { steps, signal: options?.signal, resources: [], named: undefined };
  const first = advance(run);
  return first === undefined ? run.resources : finishSetUp(run, first);
}

/** Fills the tuple until a setup returns a thenable, and gives the promise of that step's end. */
function advance(run: Run): Promise<void> | undefined {
  const { steps, signal, resources } = run;
  for (;;) {
    if (signal?.aborted) throw signal.reason;
    const step = steps[resources.length];
    if (step === undefined) return undefined;
    const { setup } = step;
    if (setup === undefined) {
      append(run, step);
      continue;
    }
    const earlier =
      resources.length > MOST_COPIED ? resources : Object.assign(resources.slice(), run.named);
    const made = setup(earlier as never);
    if (isThenable(made)) return Promise.resolve(made).then((value) => keep(step, value));
    keep(step, made);
  }
}

async function finishSetUp(run: Run, first: Promise<void>): Promise<unknown[]> {
  let pending: Promise<void> | undefined = first;
  for (; pending !== undefined; pending = advance(run)) await pending;
  return run.resources;
}

function keep(step: Step, resource: unknown): void {
  step.resource = resource;
  step.setup = undefined;
}

function append(run: Run, { resource, names }: Step): void {
  run.resources.push(resource);
  if (names === undefined) return;
  for (const name of names) {
    (run.named ??= {})[name] = resource;
    Reflect.set(run.resources, name, resource);
  }
}
