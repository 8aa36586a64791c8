import { isThenable } from '../core/sequence.js';
import type { Cleanable } from './cleanable.js';

/**
 * A user's callback that takes a tuple of resources. Only the builder's types know which tuple that
 * is, so the parameter is `never`, to which every such callback is assignable.
 */
export type TupleCallback = (resources: never) => unknown;

export function callWithTuple(callback: TupleCallback, resources: unknown[]): unknown {
  return callback(resources as never);
}

/** One resource of a builder, and how to make and clean it. */
export interface Step extends Cleanable {
  resource: unknown;
  /** Makes the resource from the earlier ones. It is `undefined` once the resource exists. */
  setup: TupleCallback | undefined;
}

/** The steps whose resource exists, and so needs cleaning. */
export function stepsWithResource(steps: Step[]): Step[] {
  return steps.filter((step) => step.setup === undefined);
}

/** The progress of setting up a list of steps. */
interface Progress {
  readonly steps: Step[];
  readonly signal: AbortSignal | undefined;
  /** The tuple of the resources so far. Its length is the index of the next step. */
  readonly resources: unknown[];
  /** The named properties of `resources`, kept apart so that they can be put on a copy of it. */
  readonly named: Record<string, unknown>;
}

/**
 * Each setup gets its own copy of the earlier resources, up to this many. Later ones get the tuple
 * itself, because copying it for every step would make a long scope take quadratic time.
 */
const MAX_COPIED_RESOURCES = 256;

/** Sets up each step in turn, and gives the tuple of their resources. It cleans nothing. */
export function setUp(
  steps: Step[],
  signal: AbortSignal | undefined,
): unknown[] | Promise<unknown[]> {
  const progress: Progress = { steps, signal, resources: [], named: {} };
  const pending = setUpUntilAsync(progress);
  return pending === undefined ? progress.resources : finishAsync(progress, pending);
}

/**
 * Sets up steps until one returns a thenable, and returns a promise that resolves when that step
 * has its resource. It returns `undefined` once every step is done.
 */
function setUpUntilAsync(progress: Progress): Promise<void> | undefined {
  const { steps, signal, resources } = progress;
  for (;;) {
    if (signal?.aborted) throw signal.reason;
    const step = steps[resources.length];
    if (step === undefined) return undefined;
    const { setup } = step;
    if (setup === undefined) {
      appendToTuple(progress, step);
      continue;
    }
    // The step joins the tuple on the next round of the loop, when it has its resource.
    const made = callWithTuple(setup, earlierResources(progress));
    if (isThenable(made)) return Promise.resolve(made).then((value) => setResource(step, value));
    setResource(step, made);
  }
}

async function finishAsync(progress: Progress, first: Promise<void>): Promise<unknown[]> {
  let pending: Promise<void> | undefined = first;
  while (pending !== undefined) {
    await pending;
    pending = setUpUntilAsync(progress);
  }
  return progress.resources;
}

function earlierResources({ resources, named }: Progress): unknown[] {
  if (resources.length > MAX_COPIED_RESOURCES) return resources;
  return Object.assign(resources.slice(), named);
}

function setResource(step: Step, resource: unknown): void {
  step.resource = resource;
  step.setup = undefined;
}

function appendToTuple({ resources, named }: Progress, { resource, names }: Step): void {
  resources.push(resource);
  if (names === undefined) return;
  for (const name of names) {
    named[name] = resource;
    Reflect.set(resources, name, resource);
  }
}
