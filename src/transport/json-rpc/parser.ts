import { INVALID_REQUEST, JsonRpcError, PARSE_ERROR, withReason } from './error.js';

export interface Limits {
  readonly maxBatchSize: number;
  readonly maxDepth: number;
}

export const DEFAULT_LIMITS: Limits = { maxBatchSize: 1000, maxDepth: 128 };

/** A body as JSON, before anything is known of its messages. */
export interface Parsed {
  readonly isBatch: boolean;
  /** One value, or those of the batch. Never empty. */
  readonly values: unknown[];
  /** The source text of each value's `id`, since `JSON.parse` rounds and respells numbers. */
  readonly idTexts: (string | undefined)[];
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
 * One pass ahead of `JSON.parse`: it stops at the first character past a limit, before anything
 * is built, and notes the ids. What it finds in text that is not JSON is never used.
 */
function scan(text: string, { maxBatchSize, maxDepth }: Limits): Parsed['idTexts'] {
  const idTexts: Parsed['idTexts'] = [];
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
      if (++depth > maxDepth) {
        throw withReason(INVALID_REQUEST, `the JSON nests past the depth limit of ${maxDepth}`);
      }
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
  return idTexts;
}

/** @throws JsonRpcError -32700 for bad JSON, and -32600 for an empty batch or past a limit. */
export function parse(text: string, limits: Limits): Parsed {
  const idTexts = scan(text, limits);
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (cause) {
    throw new JsonRpcError(PARSE_ERROR.code, PARSE_ERROR.message, undefined, { cause });
  }
  if (!Array.isArray(value)) return { isBatch: false, values: [value], idTexts };
  if (value.length === 0) throw new JsonRpcError(INVALID_REQUEST.code, INVALID_REQUEST.message);
  return { isBatch: true, values: value, idTexts };
}
