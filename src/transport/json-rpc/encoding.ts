import { checkBytes } from '../checks.js';
import { headerOf } from '../headers/fields.js';
import { PARSE_ERROR, withReason } from './error.js';

// Made at first use: under Jest's jsdom neither class exists, and the entry must still load.
let decoder: InstanceType<typeof TextDecoder> | undefined;
let encoder: InstanceType<typeof TextEncoder> | undefined;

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

/** A label counts for nothing on ASCII, which reads the same, or against a byte-order mark. */
function declaredEncoding(bytes: Uint8Array, contentType: string): string | undefined {
  const charset = CHARSET.exec(contentType)?.[1];
  if (charset === undefined || UTF8_NAMES.test(charset)) return undefined;
  const hasUtf8Mark = bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf;
  const isAscii = bytes.every((byte) => byte < 0x80);
  return hasUtf8Mark || isAscii ? undefined : `declared as charset ${charset}`;
}

/**
 * The text of a body, without its byte-order mark. `headers` may declare a charset.
 * @throws JsonRpcError -32700 for anything but UTF-8.
 */
export function textOf(body: string | Uint8Array, headers?: Record<string, string>): string {
  if (typeof body === 'string') return body.charCodeAt(0) === 0xfeff ? body.slice(1) : body;
  checkBytes('body', body);
  const other = declaredEncoding(body, headerOf(headers, 'content-type')) ?? detectEncoding(body);
  if (other !== undefined) throw withReason(PARSE_ERROR, `the body is ${other}; send UTF-8`);
  decoder ??= new TextDecoder('utf-8', { fatal: true });
  try {
    return decoder.decode(body);
  } catch {
    throw withReason(PARSE_ERROR, 'the body is not valid UTF-8');
  }
}

/** `text` in UTF-8. */
export function bytesOf(text: string | undefined): Uint8Array {
  return (encoder ??= new TextEncoder()).encode(text);
}
