import { checkFunction } from '../../core/checks.js';
import { attempt } from '../../core/sequence.js';
import { entriesOf, membersOf } from '../checks.js';
import { reportError } from '../report-error.js';
import type { ErrorListener, UniversalRequest } from '../universal.js';
import { BatchSignals } from './batch-signals.js';
import {
  INTERNAL_ERROR,
  isJsonRpcError,
  type JsonRpcErrorObject,
  METHOD_NOT_FOUND,
} from './error.js';
import { callErrorOf, isId, type JsonRpcNotification } from './messages.js';
import type { Parsed } from './parser.js';
import { toJson } from './to-json.js';

/**
 * The second argument of a JSON-RPC method, which gives it the HTTP request and tells it when the
 * client has left.
 */
export interface JsonRpcContext {
  /** The request that carried the call, with its headers. Absent under `handleText`. */
  readonly request?: UniversalRequest | undefined;
  /** Aborts when the client goes away, on runtimes that report it. */
  readonly signal?: AbortSignal | undefined;
}

/**
 * A method that clients can call. It returns the result, or a promise of it. `params` is the array
 * or object that the client sent, or `undefined`. You may annotate it with any type, but nothing
 * checks the value against that type.
 */
export type JsonRpcMethod = {
  // This type is taken from a method, because TypeScript checks the parameters of a method more
  // loosely than those of a function type. A function type would refuse a method whose `params` is
  // a `number[]`, since `number[]` is narrower than `unknown`.
  method(params: unknown, context: JsonRpcContext): unknown;
}['method'];

/** The text of a response, or `undefined` for a notification. */
type Reply = string | undefined;

/** Writes a response by hand, so that the id is echoed exactly as the client spelled it. */
function replyText(idText: string, member: 'result' | 'error', value: unknown): string {
  // A `NaN` in an error's data becomes `null`. To refuse it would hide the method's own error.
  const json = member === 'result' ? toJson(value ?? null) : JSON.stringify(value);
  return `{"jsonrpc":"2.0","${member}":${json},"id":${idText}}`;
}

function errorText(error: JsonRpcErrorObject, idText = 'null'): string {
  return replyText(idText, 'error', error);
}

/** Joins the replies to a batch. A batch that held only notifications gets no reply. */
function joinReplies(replies: Reply[]): Reply {
  const responses = replies.filter((reply) => reply !== undefined);
  return responses.length === 0 ? undefined : `[${responses.join(',')}]`;
}

/** Runs the calls in a body, and writes their responses. */
export class Dispatcher {
  /** A `Map`, so that a client cannot call an inherited member such as `constructor`. */
  readonly #methods = new Map<string, JsonRpcMethod>();

  constructor(methods: Readonly<Record<string, JsonRpcMethod>>) {
    for (const [name, method] of entriesOf('methods', methods)) {
      checkFunction(`The method "${name}"`, method);
      this.#methods.set(name, method.bind(methods));
    }
  }

  answer(
    { isBatch, values, idTexts, error }: Parsed,
    context: JsonRpcContext,
    onError: ErrorListener | undefined,
  ): Reply | Promise<Reply> {
    if (error !== undefined) {
      // The whole body is refused. Answer each id that could be read, so that the client can match
      // the error to its calls. With no id, send one error whose id is `null`.
      if (!isBatch || idTexts.length === 0) return errorText(error, idTexts[0]);
      return joinReplies(idTexts.map((idText) => errorText(error, idText)));
    }
    if (!isBatch) return this.#call(values[0], idTexts[0], context, onError);
    return this.#callBatch(values, idTexts, context, onError);
  }

  /** Starts every call before it waits for any, so that they run concurrently. */
  async #callBatch(
    values: Parsed['values'],
    idTexts: Parsed['idTexts'],
    context: JsonRpcContext,
    onError: ErrorListener | undefined,
  ): Promise<Reply> {
    const signals = context.signal && new BatchSignals(context.signal);
    const started = values.map((value, index) => {
      const callContext = signals?.contextOf(context.request) ?? context;
      return this.#call(value, idTexts[index], callContext, onError);
    });
    const replies: Reply[] = [];
    for (const reply of started) replies.push(await reply);
    signals?.end();
    return joinReplies(replies);
  }

  /**
   * Runs one call and writes its response. It never throws or rejects. A valid call with no
   * `idText` is a notification, which gets no response even if it fails.
   */
  #call(
    value: unknown,
    idText: string | undefined,
    context: JsonRpcContext,
    onError: ErrorListener | undefined,
  ): Reply | Promise<Reply> {
    const invalid = callErrorOf(value);
    if (invalid !== undefined) {
      const type = value === null ? 'null' : typeof value;
      const data = invalid.data ?? `a call must be an object, got ${type}`;
      return errorText({ ...invalid, data }, isId(membersOf(value).id) ? idText : 'null');
    }
    // The cast is safe, because `callErrorOf` has checked every member.
    const { method: name, params } = value as JsonRpcNotification;
    const method = this.#methods.get(name);
    const isNotification = idText === undefined;
    if (method === undefined) {
      return isNotification ? undefined : errorText(METHOD_NOT_FOUND, idText);
    }

    const failInternally = (error: unknown): Reply => {
      reportError(onError, error, { request: context.request, method: name });
      return isNotification ? undefined : errorText(INTERNAL_ERROR, idText);
    };
    const reply = (member: 'result' | 'error', content: unknown): Reply => {
      if (isNotification) return undefined;
      try {
        return replyText(idText, member, content);
      } catch (serializationError) {
        return failInternally(serializationError);
      }
    };
    const onThrown = (error: unknown): Reply => {
      // A notification has no response to carry a `JsonRpcError`, so that goes to `onError` too.
      if (isNotification || !isJsonRpcError(error)) return failInternally(error);
      return reply('error', error);
    };
    // The cast is safe: `attempt` returns the result of one of its last two callbacks, or a promise
    // of that result.
    return attempt(
      () => method(params, context),
      (result) => reply('result', result),
      onThrown,
    ) as Reply | Promise<Reply>;
  }
}
