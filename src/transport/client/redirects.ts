import { hasCredentials, isHttpUrl, parseUrl, showUrl } from '../urls.js';
import type { HttpRequest } from './request.js';

const REDIRECT_STATUSES: readonly number[] = [301, 302, 303, 307, 308];

/** The same limit as `fetch` has. */
const MAX_REDIRECTS = 20;

/**
 * The headers that may go to another origin, for a request without a body and for one with a body.
 * They only say which bytes are wanted or sent. Any other header may be a credential.
 */
const SAFE_HEADERS: readonly string[] = ['accept', 'range'];
const SAFE_HEADERS_WITH_BODY: readonly string[] = [
  ...SAFE_HEADERS,
  'content-type',
  'content-encoding',
];

/** The reason for not following a redirect whose location the browser does not show us. */
export const HIDDEN_REDIRECT = 'the browser hides where it leads; use the final URL';

function withSafeHeadersOnly(request: HttpRequest): HttpRequest {
  const allowed = request.body === null ? SAFE_HEADERS : SAFE_HEADERS_WITH_BODY;
  const kept = [...request.headers].filter(([name]) => allowed.includes(name));
  return { ...request, headers: new Map(kept), isAnonymous: true };
}

/**
 * Percent-encodes each byte above ASCII. Servers write a location in UTF-8, but `fetch` reads a
 * header as Latin-1, so `URL` would take each byte for a character of its own.
 */
function percentEncode(location: string): string {
  return location.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`);
}

/**
 * Decides whether to follow a redirect. We do not leave that to `fetch`, which would drop bodies
 * and carry headers to other origins.
 * @param followed How many redirects have been followed already.
 * @returns The request to send next; or the reason for not following, as a string; or `undefined`
 * if `response` is not a redirect.
 */
export function redirectOf(
  request: HttpRequest,
  { status, type, headers }: Response,
  followed: number,
): HttpRequest | string | undefined {
  const { method } = request;
  const isGetOrHead = method === 'GET' || method === 'HEAD';
  if (type === 'opaqueredirect') {
    // A browser hides the location, so the only way on is to repeat the request and let `fetch`
    // follow. Only a GET or HEAD is safe to repeat. It may end up on any origin, so it goes without
    // the caller's headers.
    const canRepeat = isGetOrHead && request.redirect === undefined;
    return canRepeat ? { ...withSafeHeadersOnly(request), redirect: 'follow' } : HIDDEN_REDIRECT;
  }
  const location = REDIRECT_STATUSES.includes(status) ? headers.get('location') : null;
  if (location === null) return undefined;
  if (followed === MAX_REDIRECTS) return `there were ${MAX_REDIRECTS} before it`;

  const url = parseUrl(percentEncode(location), request.url);
  if (url === undefined || !isHttpUrl(url)) return 'it is not to an HTTP URL';
  if (hasCredentials(url)) return 'its URL holds credentials';

  // A 303 asks for a GET whatever the method was. A 301 or 302 does so only for a POST.
  const becomesGet = status === 303 || (method === 'POST' && (status === 301 || status === 302));
  if (!isGetOrHead && becomesGet) {
    return `it would turn the ${method} into a GET of ${showUrl(url)}`;
  }
  if (url.origin === request.url.origin) return { ...request, url };
  const isUpgradeToHttps = url.protocol === 'https:' && url.host === request.url.host;
  if (isGetOrHead || isUpgradeToHttps) return { ...withSafeHeadersOnly(request), url };
  return `it would take the ${method} to another origin, ${url.origin}`;
}
