import { endToEndHeaders, type HeadersLike } from './fields.js';

/**
 * Dropped along with the hop-by-hop headers. The `proxy-` headers are for authenticating with this
 * proxy only. The other two describe bodies on this hop, and the next request has its own.
 */
const NOT_FORWARDED: readonly string[] = [
  'accept-encoding',
  'content-type',
  'proxy-authenticate',
  'proxy-authorization',
];

/** Headers that may be passed on to the next server. See {@link sanitizeHeaders}. */
export class ForwardedHeaders {
  readonly #headers: Map<string, string>;

  /**
   * Filters `headers` as {@link sanitizeHeaders} does, so that every instance is safe to forward.
   */
  constructor(headers: HeadersLike) {
    this.#headers = endToEndHeaders(headers);
    for (const name of NOT_FORWARDED) this.#headers.delete(name);
  }

  /** A new plain record, with names in lower case. */
  asMap(): Record<string, string> {
    return Object.fromEntries(this.#headers);
  }
}

/**
 * Drops the hop-by-hop headers, those that `connection` names, `host`, `content-length`,
 * `content-type` and `accept-encoding`, in any letter case. `authorization` and `cookie` stay.
 * @throws TypeError for a name or value that HTTP cannot carry, such as one with CR or LF.
 */
export function sanitizeHeaders(headers: HeadersLike): ForwardedHeaders {
  return new ForwardedHeaders(headers);
}
