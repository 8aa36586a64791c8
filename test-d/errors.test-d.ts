import {
  HookTimeoutError,
  PoolClosedError,
  QueueFullError,
  ResourceCreateError,
} from 'foundation-utils';
import {
  CommitUnknownError,
  LockLostError,
  TransactionRolledBackError,
} from 'foundation-utils/postgres';
import { JsonRpcError, ProtocolError, type ProtocolErrorKind } from 'foundation-utils/transport';
import { expectType } from 'tsd';

declare const error: unknown;

// Each class narrows a caught value to its own code.
if (error instanceof ResourceCreateError) expectType<'ERR_POOL_CREATE'>(error.code);
if (error instanceof QueueFullError) expectType<'ERR_POOL_QUEUE_FULL'>(error.code);
if (error instanceof PoolClosedError) expectType<'ERR_POOL_CLOSED'>(error.code);
if (error instanceof CommitUnknownError) expectType<'ERR_COMMIT_UNKNOWN'>(error.code);
if (error instanceof LockLostError) expectType<'ERR_LOCK_LOST'>(error.code);
if (error instanceof TransactionRolledBackError)
  expectType<'ERR_TRANSACTION_ROLLED_BACK'>(error.code);
if (error instanceof HookTimeoutError)
  expectType<'create' | 'validate' | 'reset' | 'destroy'>(error.hook);
if (error instanceof JsonRpcError) expectType<number>(error.code);
if (error instanceof ProtocolError) expectType<ProtocolErrorKind>(error.kind);
