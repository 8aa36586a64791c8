import { entriesOf } from '../checks.js';

/** Web `Headers`, or a record such as a universal message's or Node's `request.headers`. */
export type HeadersLike =
  Headers | Readonly<Record<string, string | readonly string[] | undefined>>;

/** What HTTP allows as a header name or a method. */
export const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;

const FIELD_VALUE = /^[\t\x20-\x7e\x80-\xff]*$/;

/** These describe one connection, or one framing of the body, and so never travel further. */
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

/** `Headers` would trim a line break at either end in silence. The value may be a secret. */
export function checkHeader(name: string, value: string): void {
  if (!TOKEN.test(name)) {
    // A whole header line may have been given as the name.
    throw new TypeError(`${JSON.stringify(name.replace(/[: =].+/s, '…'))} is not a header name`);
  }
  if (typeof value !== 'string') {
    throw new TypeError(`The header "${name}" must be a string, got ${typeof value}`);
  }
  if (FIELD_VALUE.test(value)) return;
  const problem = /[\r\n]/.test(value) ? 'CR or LF' : 'a control character or text beyond Latin-1';
  throw new TypeError(`The header "${name}" must not contain ${problem}; percent-encode it`);
}

function isHeaders(headers: HeadersLike): headers is Headers {
  // By tag, since a `fetch` library brings a `Headers` class of its own.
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

/** The value of a lower-case `name` in a record whose names are in any case, or else ''. */
export function headerOf(headers: Record<string, string> | undefined, name: string): string {
  for (const key in headers) if (key.toLowerCase() === name) return String(headers[key]);
  return '';
}

/** {@link readHeaders} without those that belong to the connection they came over. */
export function endToEndHeaders(headers: HeadersLike): Map<string, string> {
  const map = readHeaders(headers);
  const named = map.get('connection')?.split(',') ?? [];
  for (const name of [...HOP_BY_HOP, ...named]) map.delete(name.trim().toLowerCase());
  return map;
}
