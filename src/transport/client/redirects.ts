import { parseUrl } from '../checks.js';
import type { HttpRequest } from './request.js';

const REDIRECT_STATUSES: readonly number[] = [301, 302, 303, 307, 308];

/** As many as `fetch` would follow. */
const MAX_REDIRECTS = 20;

/** Any other header may be a credential. These say only which bytes are wanted, or are sent. */
const READ_HEADERS: readonly string[] = ['accept', 'range'];
const BODY_HEADERS: readonly string[] = [...READ_HEADERS, 'content-type', 'content-encoding'];

export const HIDDEN_REDIRECT = 'the browser hides where it leads; use the final URL';

function anonymous(request: HttpRequest): HttpRequest {
  const allowed = request.body === null ? READ_HEADERS : BODY_HEADERS;
  const kept = [...request.headers].filter(([name]) => allowed.includes(name));
  return { ...request, headers: new Map(kept), isAnonymous: true };
}

/** A header is read as Latin-1, but servers write a location in UTF-8. */
function percentEncode(location: string): string {
  return location.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`);
}

/**
 * The request that `response` redirects to, or the reason not to follow it, or `undefined` if it
 * is no redirect. Left to itself, `fetch` drops bodies and carries headers to other origins.
 */
export function redirectOf(
  request: HttpRequest,
  { status, type, headers }: Response,
  followed: number,
): HttpRequest | string | undefined {
  const { method } = request;
  const isRead = method === 'GET' || method === 'HEAD';
  if (type === 'opaqueredirect') {
    // Only a read is safe to send again, and it may end up on any origin.
    const canRepeat = isRead && request.redirect === undefined;
    return canRepeat ? { ...anonymous(request), redirect: 'follow' } : HIDDEN_REDIRECT;
  }
  const location = REDIRECT_STATUSES.includes(status) ? headers.get('location') : null;
  if (location === null) return undefined;
  if (followed === MAX_REDIRECTS) return `there were ${MAX_REDIRECTS} before it`;

  const url = parseUrl(percentEncode(location), request.url);
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') return 'it is not to an HTTP URL';
  if (url.username !== '' || url.password !== '') return 'its URL holds credentials';

  if (!isRead && (status === 303 || (status < 303 && method === 'POST'))) {
    return `it would turn the ${method} into a GET of ${url.origin}${url.pathname}`;
  }
  if (url.origin === request.url.origin) return { ...request, url };
  const isUpgrade = url.protocol === 'https:' && url.host === request.url.host;
  if (isRead || isUpgrade) return { ...anonymous(request), url };
  return `it would take the ${method} to another origin, ${url.origin}`;
}
