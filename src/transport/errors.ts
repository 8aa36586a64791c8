import { checkKeys } from '../core/checks.js';
import { checkOneOf, membersOf } from './checks.js';

const TRANSPORT_KINDS = [
  'network',
  'serialization',
  'timeout',
  'http',
  'configuration',
  'authentication',
] as const;

const PROTOCOL_KINDS = [
  'unsupportedProtocol',
  'protocolNotFound',
  'validation',
  'parsing',
  'transport',
  'serialization',
  'internal',
] as const;

/** The values of `kind` on a {@link TransportError}, which say why the request failed. */
export type TransportErrorKind = (typeof TRANSPORT_KINDS)[number];

/** The values of `kind` on a {@link ProtocolError}, which say why the message was refused. */
export type ProtocolErrorKind = (typeof PROTOCOL_KINDS)[number];

/**
 * The details that you can give a new {@link TransportError}. Each becomes the property of the same
 * name.
 */
export interface TransportErrorOptions {
  cause?: unknown;
  status?: number;
  headers?: Record<string, string>;
  body?: Uint8Array;
  clock?: 'request' | 'connect' | 'firstByte' | 'idle';
}

/**
 * The error for a request that got no successful response. Its `kind` says why, and `isRetryable()`
 * says whether another try may succeed.
 */
export class TransportError extends Error {
  override readonly name = 'TransportError';
  readonly code = 'ERR_TRANSPORT';
  readonly kind: TransportErrorKind;
  /**
   * The response's status. Set for kind `http`, and for kind `serialization` when it was the body
   * that could not be read.
   */
  declare readonly status?: number;
  /** The response's headers. Set for kind `http`. */
  declare readonly headers?: Record<string, string>;
  /**
   * The response's body. Set for kind `http`. It is empty if the body was past the size limit,
   * broke off or stalled.
   */
  declare readonly body?: Uint8Array;
  /** Which time limit ran out. Set for kind `timeout`. */
  declare readonly clock?: TransportErrorOptions['clock'];

  constructor(kind: TransportErrorKind, message: string, options: TransportErrorOptions = {}) {
    checkOneOf('kind', kind, TRANSPORT_KINDS);
    checkKeys('options', options, ['cause', 'status', 'headers', 'body', 'clock']);
    super(message, options);
    this.kind = kind;
    Object.assign(this, options);
  }

  /** Whether another try may succeed: a network error, a timeout or HTTP 5xx. */
  isRetryable(): boolean {
    if (this.kind === 'http') return Math.floor((this.status ?? 0) / 100) === 5;
    return this.kind === 'network' || this.kind === 'timeout';
  }

  /** Whether the credentials were refused: `authentication`, or HTTP 401 or 403. */
  isAuthError(): boolean {
    if (this.kind === 'http') return this.status === 401 || this.status === 403;
    return this.kind === 'authentication';
  }
}

/**
 * The error for a message that could not be routed, read or written. Its `kind` says which. An
 * error of kind `transport` has a {@link TransportError} as its `cause`.
 */
export class ProtocolError extends Error {
  override readonly name = 'ProtocolError';
  readonly code = 'ERR_PROTOCOL';
  readonly kind: ProtocolErrorKind;

  constructor(kind: ProtocolErrorKind, message: string, options?: { cause?: unknown }) {
    checkOneOf('kind', kind, PROTOCOL_KINDS);
    super(message, options);
    this.kind = kind;
  }

  /** Whether its `cause` is a retryable {@link TransportError}. */
  isRetryable(): boolean {
    return isTransportError(this.cause) && this.cause.isRetryable();
  }

  /** Whether its `cause` is a {@link TransportError} about credentials. */
  isAuthError(): boolean {
    return isTransportError(this.cause) && this.cause.isAuthError();
  }
}

/**
 * Recognises a `TransportError` by its code. `instanceof` would miss one that comes from another
 * copy of this package.
 */
export function isTransportError(error: unknown): error is TransportError {
  const { code, isRetryable } = membersOf(error);
  return code === 'ERR_TRANSPORT' && typeof isRetryable === 'function';
}

/**
 * Returns the message of whatever was thrown. It avoids `instanceof Error`, which is false for an
 * error from another realm.
 */
export function messageOf(error: unknown): string {
  const { message } = membersOf(error);
  return typeof message === 'string' ? message : String(error);
}
