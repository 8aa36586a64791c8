import { checkObject, checkString } from '../../core/checks.js';
import { checkBytes, parseUrl } from '../checks.js';
import { isDefaultHeader } from '../headers/defaults.js';
import { checkHeader, endToEndHeaders, TOKEN } from '../headers/fields.js';
import { CORRELATION_HEADER, newCorrelationId, PROTOCOL_HEADER } from '../headers/protocol.js';
import type { UniversalRequest } from '../universal.js';

/** A request that `fetch` will accept, so that a rejection of `fetch` means the network. */
export interface HttpRequest extends Pick<UniversalRequest, 'protocol' | 'correlationId'> {
  readonly method: string;
  readonly url: URL;
  readonly headers: Map<string, string>;
  readonly body: Uint8Array | null;
  /** Set once a redirect has made it leave the caller's headers behind. */
  readonly isAnonymous?: true;
  /** Set where `fetch` hides a redirect, and so must follow it by itself. */
  readonly redirect?: 'follow';
}

/** The errors leave the URL out, since it may hold a secret. */
export function httpUrl(name: string, uri: string, base?: URL): URL {
  checkString(name, uri);
  const url = parseUrl(uri, base);
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') {
    const orElse = name === 'baseUrl' ? '' : ', or a path under a baseUrl';
    throw new TypeError(`${name} must be an absolute http or https URL${orElse}`);
  }
  if (url.username !== '' || url.password !== '') {
    throw new TypeError(`${name} must not hold credentials; send an authorization header`);
  }
  // The transport's headers may be credentials, and they are meant for one server.
  if (base !== undefined && url.origin !== base.origin) {
    throw new TypeError(`${name} must be on the origin of baseUrl, ${base.origin}`);
  }
  return url;
}

/** @throws TypeError that names the part of `request` that HTTP cannot carry. */
export function toHttpRequest(
  request: UniversalRequest,
  base: URL | undefined,
  configured: Map<string, string>,
): HttpRequest {
  checkObject('request', request);
  const { protocol, body } = request;
  checkString('method', request.method);
  const method = request.method.toUpperCase();
  if (!TOKEN.test(method) || ['CONNECT', 'TRACE', 'TRACK'].includes(method)) {
    throw new TypeError('method must be an HTTP method that fetch allows, such as POST');
  }
  checkBytes('body', body);
  if (body.byteLength > 0 && (method === 'GET' || method === 'HEAD')) {
    throw new TypeError(`body must be empty for ${method}`);
  }
  const headers = new Map(configured);
  for (const [name, value] of endToEndHeaders(request.headers)) {
    if (!headers.has(name) || !isDefaultHeader(body, name, value)) headers.set(name, value);
  }
  // The body is already whole, and Node's `fetch` refuses to wait for a 100.
  headers.delete('expect');
  const correlationId =
    request.correlationId || headers.get(CORRELATION_HEADER) || newCorrelationId();
  checkHeader(PROTOCOL_HEADER, protocol);
  checkHeader(CORRELATION_HEADER, correlationId);
  headers.set(PROTOCOL_HEADER, protocol).set(CORRELATION_HEADER, correlationId);
  const url = httpUrl('uri', request.uri, base);
  return { method, url, headers, body: body.byteLength > 0 ? body : null, protocol, correlationId };
}
