// A header that the caller sets on a request replaces the transport's header of the same name. A
// header that a codec wrote only as a default, such as `accept`, must not. `UniversalRequest` has
// no field that tells the two apart, so the defaults are remembered here.

import type { UniversalRequest } from '../universal.js';
import { CORRELATION_HEADER, PROTOCOL_HEADER } from './protocol.js';

/**
 * The key is the body, because that stays the same object when a caller copies a request with a
 * spread or replaces its headers.
 */
const defaultsByBody = new WeakMap<Uint8Array, Readonly<Record<string, string>>>();

/** Records a new request's headers as defaults, with the two fields that are sent as headers. */
export function rememberDefaults(request: UniversalRequest): void {
  defaultsByBody.set(request.body, {
    ...request.headers,
    [PROTOCOL_HEADER]: request.protocol,
    [CORRELATION_HEADER]: request.correlationId,
  });
}

/** Whether a request's header is as its codec wrote it, rather than the caller's choice. */
export function isDefaultHeader(body: Uint8Array, name: string, value: string): boolean {
  return defaultsByBody.get(body)?.[name] === value;
}
