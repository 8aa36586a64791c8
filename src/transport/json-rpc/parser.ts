import { headerOf } from '../headers/fields.js';
import { textOf } from './encoding.js';
import { INVALID_REQUEST, JsonRpcError, PARSE_ERROR, withReason } from './error.js';
import { syntaxErrorIn } from './syntax.js';

export interface Limits {
  readonly maxBatchSize: number;
  readonly maxDepth: number;
}

export const DEFAULT_LIMITS: Limits = { maxBatchSize: 1000, maxDepth: 128 };

/** A body that has been parsed as JSON. Its values have not yet been checked as messages. */
export interface Parsed {
  readonly isBatch: boolean;
  /**
   * The single value, or the members of the batch. It is empty exactly when there is an `error`.
   */
  readonly values: unknown[];
  /**
   * The source text of each value's `id`. A response must echo the id exactly, and `JSON.parse`
   * rounds large numbers and loses spellings such as `1.0`.
   */
  readonly idTexts: (string | undefined)[];
  /** Set if the whole body is refused. `idTexts` then holds only the valid ids that were found. */
  readonly error?: JsonRpcError;
}

interface Scan extends Pick<Parsed, 'isBatch' | 'idTexts'> {
  readonly isTooDeep: boolean;
}

/** Matches the JSON string "id" at `lastIndex`. Either letter may be written as an escape. */
const ID_KEY = /"(?:i|\\u0069)(?:d|\\u0064)"/y;

/** Matches the start of a JSON string, number or `null`, the types that an id may have. */
const ID_START = /^["\dn-]/;

/** Whether the string that opens at `start` is "id", in any spelling. */
function isIdKey(text: string, start: number): boolean {
  ID_KEY.lastIndex = start;
  return ID_KEY.test(text);
}

/** Whether the character at `at` is escaped, which it is after an odd number of backslashes. */
function isEscaped(text: string, at: number): boolean {
  let backslashes = 0;
  while (text[at - backslashes - 1] === '\\') backslashes++;
  return backslashes % 2 === 1;
}

/** Finds the quote that closes the string which opens at `start`, or else the end of the text. */
function endOfString(text: string, start: number): number {
  let quote = text.indexOf('"', start + 1);
  while (quote !== -1 && isEscaped(text, quote)) quote = text.indexOf('"', quote + 1);
  return quote === -1 ? text.length : quote;
}

/**
 * Goes through the text once before `JSON.parse` does. It notes the text of each id, and checks the
 * limits before any memory is spent on values. It does not check the syntax. It reads on after the
 * depth limit is passed, because the error should echo the id and that may come last.
 * @throws JsonRpcError -32600 as soon as a batch has more than `maxBatchSize` members.
 */
function scan(text: string, { maxBatchSize, maxDepth }: Limits): Scan {
  const idTexts: Parsed['idTexts'] = [];
  let isBatch = false;
  let isTooDeep = false;
  let depth = 0;
  let messageIndex = 0;
  // Where the latest string opened. At a colon, that string is the member's name.
  let lastStringStart = 0;
  // Where the value of an `id` starts. Set only until the end of that value.
  let idStart: number | undefined;

  for (let at = 0; at < text.length; at++) {
    const char = text[at];
    const isAmongMessageMembers = depth === (isBatch ? 2 : 1);
    if (char === '"') {
      lastStringStart = at;
      at = endOfString(text, at);
    } else if (char === ':') {
      if (isAmongMessageMembers && isIdKey(text, lastStringStart)) idStart = at + 1;
    } else if (char === '{' || char === '[') {
      if (depth === 0 && char === '[') isBatch = true;
      depth++;
      if (depth > maxDepth) isTooDeep = true;
    } else if (char === ',' || char === '}' || char === ']') {
      if (idStart !== undefined && isAmongMessageMembers) {
        idTexts[messageIndex] = text.slice(idStart, at).trim();
        idStart = undefined;
      }
      if (char !== ',') {
        depth--;
      } else if (isBatch && depth === 1) {
        messageIndex++;
        if (messageIndex >= maxBatchSize) {
          const reason = `the batch is past the limit of ${maxBatchSize} messages`;
          throw withReason(INVALID_REQUEST, reason);
        }
      }
    }
  }
  return { isBatch, idTexts, isTooDeep };
}

/**
 * Whether `idText` is a valid id in valid JSON, and so is safe to copy into a response. This must
 * be checked when the body is refused before `JSON.parse` has seen it.
 */
function isValidId(idText: string | undefined): boolean {
  if (idText === undefined || !ID_START.test(idText)) return false;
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

/**
 * Rewords a parse error to blame the body's `content-encoding`, if it has one. The header alone is
 * no reason to refuse a body, because a proxy may decompress the body and leave the header.
 */
function blameCoding(error: JsonRpcError, coding: string): JsonRpcError {
  const isUncompressed = coding === '' || coding.toLowerCase() === 'identity';
  if (error.code !== PARSE_ERROR.code || isUncompressed) return error;
  const data = `the body has content-encoding ${coding}; send it uncompressed`;
  return new JsonRpcError(error.code, error.message, data, { cause: error });
}

/**
 * Parses a body. For a bad one it does not throw, but sets `error`: -32700 for anything but JSON in
 * UTF-8, and -32600 for an empty batch or a body that is past one of the `limits`.
 */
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
