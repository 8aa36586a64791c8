/// <reference lib="esnext.disposable" preserve="true" />

// The entry `foundation-utils/guards`. Nothing that it imports may need a package or a Node module.
// It starts a timer only for a `cleanupTimeoutMs`.

import '../core/symbols.js';

export { allErrors, GuardConsumedError } from '../core/errors.js';
export type {
  Annotated,
  Either,
  EndsAsync,
  FirstState,
  IsAsync,
  Loosely,
  NotThenable,
  Refuse,
  Sequenced,
  WhileGeneric,
} from '../core/type-tricks.js';
export { VERSION } from '../core/version.js';

export { ContextGuard, contextGuard } from '../guards/context-guard.js';
export {
  defineGuard,
  type GuardDefinition,
  type GuardFactory,
  type ScopedGuard,
  type StatedGuardDefinition,
} from '../guards/define-guard.js';
export { dismissible, DismissibleGuard } from '../guards/dismissible-guard.js';
export type { DisposesAsync, Guardable } from '../guards/disposables.js';
export { type AnyGuard, defer, Guard, guard, type ScopedCallback } from '../guards/guard.js';
export { NoOpGuard } from '../guards/no-op-guard.js';
export { ResourceGuard } from '../guards/resource-guard.js';
export type { RunOnce } from '../guards/run-once.js';
export { StatedGuard, statedGuard } from '../guards/stated-guard.js';
export type { StateHandlers } from '../guards/states.js';
export { type GuardTracker, type OpenGuard, trackGuards } from '../guards/tracking.js';

export type { Outcome } from '../scopes/cleanable.js';
export type { CleanupOptions } from '../scopes/cleanup-timeout.js';
export { CleanupTimeoutError } from '../scopes/errors.js';
export type { BuildOptions, ExecuteOptions } from '../scopes/run.js';
export { type AsyncWith, ScopedBuilder } from '../scopes/scoped-builder.js';
export { type ScopeCleanup, StatedScope } from '../scopes/stated-scope.js';
export { type Scoped, scopedOperation, withContext, withScoped } from '../scopes/with-scoped.js';
