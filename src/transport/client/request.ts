import { checkObject, checkString } from '../../core/checks.js';
import { checkBytes } from '../checks.js';
import { isDefaultHeader } from '../headers/defaults.js';
import { checkHeader, endToEndHeaders, TOKEN } from '../headers/fields.js';
import { CORRELATION_HEADER, newCorrelationId, PROTOCOL_HEADER } from '../headers/protocol.js';
import type { UniversalRequest } from '../universal.js';
import { hasCredentials, isHttpUrl, parseUrl } from '../urls.js';

/**
 * A request that has been checked, so that `fetch` will accept it. If `fetch` then rejects, the
 * cause is the network or the peer, and not a bad argument.
 */
export interface HttpRequest extends Pick<UniversalRequest, 'protocol' | 'correlationId'> {
  readonly method: string;
  readonly url: URL;
  readonly headers: Map<string, string>;
  readonly body: Uint8Array | null;
  /** Set once the caller's headers have been dropped for a redirect. */
  readonly isAnonymous?: true;
  /** Set when a browser has hidden a redirect from us, so that `fetch` must follow it by itself. */
  readonly redirect?: 'follow';
}

/**
 * Resolves `uri` against `base`. `name` is what error messages call the argument. They never quote
 * `uri`, since it may hold a secret.
 * @throws TypeError unless the result is an HTTP URL with no credentials, on the origin of `base`.
 */
export function httpUrl(name: string, uri: string, base?: URL): URL {
  checkString(name, uri);
  const url = parseUrl(uri, base);
  if (url === undefined || !isHttpUrl(url)) {
    const orElse = name === 'baseUrl' ? '' : ', or a path under a baseUrl';
    throw new TypeError(`${name} must be an absolute http or https URL${orElse}`);
  }
  if (hasCredentials(url)) {
    throw new TypeError(`${name} must not hold credentials; send an authorization header`);
  }
  // The transport's headers may be credentials, and they are meant for one server.
  if (base !== undefined && url.origin !== base.origin) {
    throw new TypeError(`${name} must be on the origin of baseUrl, ${base.origin}`);
  }
  return url;
}

/**
 * The headers that a request asks for: its own, and its `protocol` and `correlationId` where it has
 * no header for them. An empty header counts as absent.
 */
function requestedHeaders(request: UniversalRequest): Map<string, string> {
  const headers = endToEndHeaders(request.headers);
  const protocol = headers.get(PROTOCOL_HEADER) || request.protocol;
  checkHeader(PROTOCOL_HEADER, protocol);
  headers.set(PROTOCOL_HEADER, protocol);

  const correlationId = headers.get(CORRELATION_HEADER) || request.correlationId;
  if (correlationId) {
    checkHeader(CORRELATION_HEADER, correlationId);
    headers.set(CORRELATION_HEADER, correlationId);
  } else {
    headers.delete(CORRELATION_HEADER);
  }
  return headers;
}

/**
 * Checks `request`, and combines it with the transport's base URL and `configured` headers.
 * @throws TypeError that names the part of `request` that HTTP cannot carry.
 */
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
  for (const [name, value] of requestedHeaders(request)) {
    // A request's header replaces a configured one, unless it is only the codec's default.
    if (!headers.has(name) || !isDefaultHeader(body, name, value)) headers.set(name, value);
  }
  // `expect: 100-continue` has no use when the whole body is ready, and Node's `fetch` refuses it.
  headers.delete('expect');
  const correlationId = headers.get(CORRELATION_HEADER) || newCorrelationId();
  headers.set(CORRELATION_HEADER, correlationId);
  const url = httpUrl('uri', request.uri, base);
  return { method, url, headers, body: body.byteLength > 0 ? body : null, protocol, correlationId };
}
