import { checkString, wrongType } from '../../core/checks.js';
import { parseUrl } from '../urls.js';

/**
 * Matches `scheme://host`, with an optional port and trailing slash. It refuses a path, a query,
 * credentials and a `*` wildcard.
 */
const ORIGIN = /^[a-z][a-z\d+.-]*:\/\/[^\s/?#@*]+\/?$/i;

/**
 * Normalises `origins` to the spelling that browsers use in the `Origin` header.
 * @throws TypeError or RangeError for an entry that could never match that header.
 */
export function originSet(origins: readonly string[]): Set<string> {
  if (!Array.isArray(origins)) throw wrongType('allowedOrigins', 'an array', origins);
  return new Set(
    origins.map((origin: string, index) => {
      const name = `allowedOrigins[${index}]`;
      checkString(name, origin);
      const url = ORIGIN.test(origin) ? parseUrl(origin) : undefined;
      if (url === undefined) {
        throw new RangeError(`${name} must be an origin such as https://example.com`);
      }
      return `${url.protocol}//${url.host}`;
    }),
  );
}

/**
 * Answers a preflight, in which a browser asks whether it may send a request, by allowing the
 * method and headers that it asks for. Returns `undefined` if the request is not a preflight.
 */
export function answerPreflight({ method, headers }: Request): Response | undefined {
  const wanted = headers.get('access-control-request-method');
  if (method !== 'OPTIONS' || wanted === null) return undefined;
  return new Response(null, {
    status: 204,
    headers: {
      'access-control-allow-methods': wanted,
      'access-control-allow-headers': headers.get('access-control-request-headers') ?? '',
    },
  });
}

/** Lets a page from `origin` read the response and its headers. */
export function addCorsHeaders(origin: string, { headers }: Response): void {
  headers.set('access-control-allow-origin', origin);
  headers.append('access-control-expose-headers', '*');
}
