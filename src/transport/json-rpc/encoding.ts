import { checkBytes } from '../checks.js';
import { PARSE_ERROR, withReason } from './error.js';

const decoder = new TextDecoder('utf-8', { fatal: true });

const CHARSET = /;\s*charset\s*=\s*["']?([^\s;,"']+)/i;
const UTF8_NAMES = /^(utf-?8|(us-)?ascii)$/i;

/** JSON starts with an ASCII character, so two bytes give away the wider encodings. */
function detectEncoding(bytes: Uint8Array): string | undefined {
  const first = bytes[0];
  const second = bytes[1];
  if (first === 0x1f && second === 0x8b) return 'compressed with gzip';
  const hasWideMark = (first === 0xff && second === 0xfe) || (first === 0xfe && second === 0xff);
  return hasWideMark || first === 0 || second === 0 ? 'UTF-16 or UTF-32' : undefined;
}

/**
 * The text of a body, without its byte-order mark. `headers` may declare a charset.
 * @throws JsonRpcError -32700 for anything but UTF-8.
 */
export function textOf(body: string | Uint8Array, headers: Record<string, string> = {}): string {
  if (typeof body === 'string') return body.charCodeAt(0) === 0xfeff ? body.slice(1) : body;
  checkBytes('body', body);
  const typeHeader = Object.keys(headers).find((name) => name.toLowerCase() === 'content-type');
  const charset = typeHeader && CHARSET.exec(String(headers[typeHeader]))?.[1];
  const encoding =
    charset && !UTF8_NAMES.test(charset) ? `declared as charset ${charset}` : detectEncoding(body);
  if (encoding !== undefined) throw withReason(PARSE_ERROR, `the body is ${encoding}; send UTF-8`);
  try {
    return decoder.decode(body);
  } catch {
    throw withReason(PARSE_ERROR, 'the body is not valid UTF-8');
  }
}
