import { checkBytes } from '../checks.js';
import { headerOf } from '../headers/fields.js';
import { startsWith, UTF8_MARK } from '../streams/bytes.js';
import { PARSE_ERROR, withReason } from './error.js';

// These are made at first use, because under Jest's jsdom neither class exists and this module must
// still load.
let decoder: InstanceType<typeof TextDecoder> | undefined;
let encoder: InstanceType<typeof TextEncoder> | undefined;

/** Captures the `charset` parameter of a `content-type`, without any quotes around it. */
const CHARSET = /;\s*charset\s*=\s*["']?([^\s;,"']+)/i;
/** Matches the names of UTF-8, and of ASCII, which is a subset of it. */
const UTF8_NAMES = /^(utf-?8|(us-)?ascii)$/i;

const BYTE_ORDER_MARK = '\ufeff';
const UTF16_LE_MARK = [0xff, 0xfe];
const UTF16_BE_MARK = [0xfe, 0xff];
const GZIP_MARK = [0x1f, 0x8b];

/** Describes the encoding, for an error message, if the first bytes show that it is not UTF-8. */
export function detectEncoding(bytes: Uint8Array): string | undefined {
  if (startsWith(bytes, GZIP_MARK)) return 'compressed with gzip';
  const hasWideMark = startsWith(bytes, UTF16_LE_MARK) || startsWith(bytes, UTF16_BE_MARK);
  // JSON starts with an ASCII character, which UTF-16 and UTF-32 pad with zero bytes.
  const hasPadding = bytes[0] === 0 || bytes[1] === 0;
  return hasWideMark || hasPadding ? 'UTF-16 or UTF-32' : undefined;
}

/**
 * Describes the encoding, for an error message, if `contentType` declares one other than UTF-8. The
 * declaration is ignored if the body has UTF-8's byte-order mark, or is all ASCII and so reads the
 * same either way.
 */
function declaredEncoding(bytes: Uint8Array, contentType: string): string | undefined {
  const charset = CHARSET.exec(contentType)?.[1];
  if (charset === undefined || UTF8_NAMES.test(charset)) return undefined;
  const isAscii = bytes.every((byte) => byte < 0x80);
  return startsWith(bytes, UTF8_MARK) || isAscii ? undefined : `declared as charset ${charset}`;
}

/**
 * The text of a body, without its byte-order mark. `headers` may declare a charset.
 * @throws JsonRpcError -32700 for anything but UTF-8.
 */
export function textOf(body: string | Uint8Array, headers?: Record<string, string>): string {
  if (typeof body === 'string') return body.startsWith(BYTE_ORDER_MARK) ? body.slice(1) : body;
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

/** Encodes `text` as UTF-8. `undefined` gives no bytes. */
export function bytesOf(text: string | undefined): Uint8Array {
  encoder ??= new TextEncoder();
  return encoder.encode(text);
}
