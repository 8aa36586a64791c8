import { addStringTag } from '../../core/symbols.js';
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

/**
 * The headers that a gateway may pass on to the next server. {@link sanitizeHeaders} makes them,
 * and `asMap()` gives them as a record.
 */
export class ForwardedHeaders {
  readonly #headers: Map<string, string>;

  static {
    addStringTag(this.prototype);
  }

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
 * Picks the headers of an incoming request that a gateway may pass on to the next server.
 *
 * It drops the hop-by-hop headers, those that `connection` names, `host`, `content-length`,
 * `content-type` and `accept-encoding`, in any letter case. It keeps `authorization` and `cookie`.
 * It also keeps `origin`, which you should delete unless the next server allows that origin.
 * @throws TypeError for a name or value that HTTP cannot carry, such as one with CR or LF.
 */
export function sanitizeHeaders(headers: HeadersLike): ForwardedHeaders {
  return new ForwardedHeaders(headers);
}
