import { entriesOf } from '../checks.js';

/**
 * The forms in which you can pass headers: web `Headers`, or a record such as Node's
 * `request.headers`.
 */
export type HeadersLike =
  Headers | Readonly<Record<string, string | readonly string[] | undefined>>;

/** What HTTP allows as a header name or a method. */
export const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;

/** What HTTP allows as a header value: tabs, printable ASCII and the upper half of Latin-1. */
const FIELD_VALUE = /^[\t\x20-\x7e\x80-\xff]*$/;

/**
 * These headers describe one connection, or how the body was framed on it, so they must not be
 * passed on to another.
 */
const HOP_BY_HOP: readonly string[] = [
  'connection',
  'content-length',
  'host',
  'keep-alive',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
];

/**
 * Throws a `TypeError` for a name or value that HTTP cannot carry. We cannot leave this to
 * `Headers`, which silently trims a line break at either end of a value. The messages never quote
 * the value, since it may be a secret.
 */
export function checkHeader(name: string, value: string): void {
  if (!TOKEN.test(name)) {
    // The name may be a whole line such as `authorization: secret`, so quote only its first word.
    const firstWord = name.replace(/[: =].+/s, '…');
    throw new TypeError(`${JSON.stringify(firstWord)} is not a header name`);
  }
  if (typeof value !== 'string') {
    throw new TypeError(`The header "${name}" must be a string, got ${typeof value}`);
  }
  if (FIELD_VALUE.test(value)) return;
  const problem = /[\r\n]/.test(value) ? 'CR or LF' : 'a control character or text beyond Latin-1';
  throw new TypeError(`The header "${name}" must not contain ${problem}; percent-encode it`);
}

function isHeaders(headers: HeadersLike): headers is Headers {
  // `instanceof` would miss the `Headers` class that a `fetch` library brings with it.
  return Object.prototype.toString.call(headers) === '[object Headers]';
}

/**
 * The headers by lower-case name, with the values of a repeated name joined.
 * @throws TypeError if a record holds a name or value that HTTP cannot carry.
 */
export function readHeaders(headers: HeadersLike): Map<string, string> {
  const map = new Map<string, string>();
  const add = (value: string, name: string): void => {
    const earlier = map.get(name);
    const separator = name === 'cookie' ? '; ' : ', ';
    map.set(name, earlier === undefined ? value : earlier + separator + value);
  };
  if (isHeaders(headers)) {
    headers.forEach(add);
    return map;
  }
  for (const [name, values = []] of entriesOf('headers', headers)) {
    for (const value of Array.isArray(values) ? values : [values]) {
      checkHeader(name, value);
      add(value, name.toLowerCase());
    }
  }
  return map;
}

/**
 * Finds a header in a record whose names may be in any letter case. `name` must be in lower case.
 * The result is '' if the header is absent.
 */
export function headerOf(headers: Record<string, string> | undefined, name: string): string {
  for (const key in headers) {
    if (key.toLowerCase() === name) return String(headers[key]);
  }
  return '';
}

/**
 * Like {@link readHeaders}, but drops the headers that belong to one connection: the standard ones,
 * and any that the `connection` header names.
 */
export function endToEndHeaders(headers: HeadersLike): Map<string, string> {
  const map = readHeaders(headers);
  const named = map.get('connection')?.split(',') ?? [];
  for (const name of [...HOP_BY_HOP, ...named]) map.delete(name.trim().toLowerCase());
  return map;
}
