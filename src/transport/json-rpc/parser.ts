import { headerOf } from '../headers/fields.js';
import { textOf } from './encoding.js';
import { INVALID_REQUEST, JsonRpcError, PARSE_ERROR, withReason } from './error.js';
import { syntaxErrorIn } from './syntax.js';

export interface Limits {
  readonly maxBatchSize: number;
  readonly maxDepth: number;
}

export const DEFAULT_LIMITS: Limits = { maxBatchSize: 1000, maxDepth: 128 };

/** A body as JSON, before anything is known of its messages. */
export interface Parsed {
  readonly isBatch: boolean;
  /** One value, or those of the batch. Empty exactly when there is an `error`. */
  readonly values: unknown[];
  /** The source text of each value's `id`, since `JSON.parse` rounds and respells numbers. */
  readonly idTexts: (string | undefined)[];
  /** Why the body as a whole is refused. Any `idTexts` are then the valid ids of its calls. */
  readonly error?: JsonRpcError;
}

interface Scan extends Pick<Parsed, 'isBatch' | 'idTexts'> {
  readonly isTooDeep: boolean;
}

const QUOTE = 0x22;
const COMMA = 0x2c;
const COLON = 0x3a;
const BACKSLASH = 0x5c;
const OPEN_ARRAY = 0x5b;
const CLOSE_ARRAY = 0x5d;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;
const LETTER_I = 0x69;

const ID_KEY = /"(?:i|\\u0069)(?:d|\\u0064)"/y;

/** Whether the string that opens at `start` is "id", in any spelling. */
function isIdKey(text: string, start: number): boolean {
  const first = text.charCodeAt(start + 1);
  if (first !== LETTER_I && first !== BACKSLASH) return false;
  ID_KEY.lastIndex = start;
  return ID_KEY.test(text);
}

/** Where the string that opens at `start` closes, or the end of the text. */
function endOfString(text: string, start: number): number {
  for (let end = text.indexOf('"', start + 1); end !== -1; end = text.indexOf('"', end + 1)) {
    let before = end - 1;
    while (text.charCodeAt(before) === BACKSLASH) before--;
    if ((end - before) % 2 === 1) return end;
  }
  return text.length;
}

/**
 * One pass ahead of `JSON.parse`, which notes the ids and checks the limits before anything is
 * built. It reads on past the depth limit, since an id may come last.
 */
function scan(text: string, { maxBatchSize, maxDepth }: Limits): Scan {
  const idTexts: Parsed['idTexts'] = [];
  let isTooDeep = false;
  let depth = 0;
  // The depth of a message's own members: 2 in a batch.
  let memberDepth = 1;
  let index = 0;
  let lastString = 0;
  // Where the id's value starts, while we are inside it.
  let idStart = 0;

  for (let at = 0; at < text.length; at++) {
    const char = text.charCodeAt(at);
    if (char === QUOTE) {
      lastString = at;
      at = endOfString(text, at);
    } else if (char === COLON) {
      if (depth === memberDepth && isIdKey(text, lastString)) idStart = at + 1;
    } else if (char === OPEN_OBJECT || char === OPEN_ARRAY) {
      if (depth === 0 && char === OPEN_ARRAY) memberDepth = 2;
      if (++depth > maxDepth) isTooDeep = true;
    } else if (char === COMMA || char === CLOSE_OBJECT || char === CLOSE_ARRAY) {
      if (idStart !== 0 && depth === memberDepth) {
        idTexts[index] = text.slice(idStart, at).trim();
        idStart = 0;
      }
      if (char !== COMMA) depth--;
      else if (depth === 1 && memberDepth === 2 && ++index >= maxBatchSize) {
        throw withReason(
          INVALID_REQUEST,
          `the batch is past the limit of ${maxBatchSize} messages`,
        );
      }
    }
  }
  return { isBatch: memberDepth === 2, idTexts, isTooDeep };
}

/** Whether the text of an id, from a body that was never parsed, is safe to echo. */
function isValidId(idText: string | undefined): boolean {
  if (idText === undefined || !/^["\dn-]/.test(idText)) return false;
  try {
    JSON.parse(idText);
    return true;
  } catch {
    return false;
  }
}

function parseText(text: string, limits: Limits): Parsed {
  const { isBatch, idTexts, isTooDeep } = scan(text, limits);
  if (isTooDeep) {
    const reason = `the JSON nests past the depth limit of ${limits.maxDepth}`;
    const error = withReason(INVALID_REQUEST, reason);
    return { isBatch, values: [], idTexts: idTexts.filter(isValidId), error };
  }
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (cause) {
    throw new JsonRpcError(PARSE_ERROR.code, PARSE_ERROR.message, syntaxErrorIn(text), { cause });
  }
  if (!Array.isArray(value)) return { isBatch, values: [value], idTexts };
  if (value.length > 0) return { isBatch, values: value, idTexts };
  throw new JsonRpcError(INVALID_REQUEST.code, INVALID_REQUEST.message, 'the batch is empty');
}

/** A coding is blamed only for a body that fails: a proxy may decompress and leave the header. */
function blameCoding(error: JsonRpcError, coding: string): JsonRpcError {
  if (error.code !== PARSE_ERROR.code || /^(identity)?$/i.test(coding)) return error;
  const data = `the body has content-encoding ${coding}; send it uncompressed`;
  return new JsonRpcError(error.code, error.message, data, { cause: error });
}

/** The `error` is -32700 for anything but UTF-8 JSON, and -32600 if empty or past a limit. */
export function parse(
  body: string | Uint8Array,
  limits: Limits,
  headers?: Record<string, string>,
): Parsed {
  try {
    return parseText(textOf(body, headers), limits);
  } catch (cause) {
    if (!(cause instanceof JsonRpcError)) throw cause;
    const error = blameCoding(cause, headerOf(headers, 'content-encoding'));
    return { isBatch: false, values: [], idTexts: [], error };
  }
}
