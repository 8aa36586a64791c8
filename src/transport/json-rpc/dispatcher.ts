import { checkFunction } from '../../core/checks.js';
import { attempt } from '../../core/sequence.js';
import { entriesOf, membersOf } from '../checks.js';
import { reportError } from '../report-error.js';
import type { ErrorListener, UniversalRequest } from '../universal.js';
import { BatchSignals } from './batch-signals.js';
import { toJson } from './codec.js';
import {
  INTERNAL_ERROR,
  isJsonRpcError,
  type JsonRpcErrorObject,
  METHOD_NOT_FOUND,
} from './error.js';
import { callErrorOf, isId, type JsonRpcNotification } from './messages.js';
import type { Parsed } from './parser.js';

/** What a method gets after its params. */
export interface JsonRpcContext {
  /** The request that carried the call, with its headers. Absent under `handleText`. */
  readonly request?: UniversalRequest | undefined;
  /** Aborts when the client goes away, on runtimes that report it. */
  readonly signal?: AbortSignal | undefined;
}

/**
 * Gives the result, or a promise of it. `params` is the array or object that the client sent, or
 * `undefined`. It may be annotated with any type, but nothing checks it against that type.
 */
export type JsonRpcMethod = {
  // Declared as a method, since only a method's parameter may be annotated more narrowly.
  method(params: unknown, context: JsonRpcContext): unknown;
}['method'];

/** The text of a response, or `undefined` for a notification. */
type Reply = string | undefined;

function replyText(idText: string, member: 'result' | 'error', value: unknown): string {
  const head = member === 'result' ? '{"jsonrpc":"2.0","result":' : '{"jsonrpc":"2.0","error":';
  const json = Number.isFinite(value) ? String(value) : toJson(value ?? null);
  return `${head}${json},"id":${idText}}`;
}

function errorText(error: JsonRpcErrorObject, idText = 'null'): string {
  return replyText(idText, 'error', error);
}

function isReady(reply: Reply | Promise<Reply>): reply is Reply {
  return typeof reply !== 'object';
}

function joinReplies(replies: Reply[]): Reply {
  const responses = replies.filter((reply) => reply !== undefined);
  return responses.length === 0 ? undefined : `[${responses.join(',')}]`;
}

/** Runs the calls in a body and writes their responses. It makes no promise for sync methods. */
export class Dispatcher {
  /** A `Map`, so that nothing is found on a prototype. */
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
      if (!isBatch || idTexts.length === 0) return errorText(error, idTexts[0]);
      return joinReplies(idTexts.map((idText) => errorText(error, idText)));
    }
    if (!isBatch) return this.#call(values[0], idTexts[0], context, onError);

    const signals = context.signal && new BatchSignals(context.signal);
    const replies = values.map((value, at) =>
      this.#call(value, idTexts[at], signals?.contextOf(context.request) ?? context, onError),
    );
    const finish = (ready: Reply[]): Reply => {
      signals?.end();
      return joinReplies(ready);
    };
    if (replies.every(isReady)) return finish(replies);
    return Promise.all(replies.map((reply) => Promise.resolve(reply))).then(finish);
  }

  /** Never throws or rejects. With no `idText`, a valid call is a notification. */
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
    // `callErrorOf` has looked at every member.
    const { method: name, params } = value as JsonRpcNotification;
    const method = this.#methods.get(name);
    if (method === undefined) return idText && errorText(METHOD_NOT_FOUND, idText);

    const fail = (error: unknown): Reply => {
      reportError(onError, error, { request: context.request, method: name });
      return idText && errorText(INTERNAL_ERROR, idText);
    };
    const reply = (member: 'result' | 'error', content: unknown): Reply => {
      try {
        return idText && replyText(idText, member, content);
      } catch (unwritable) {
        return fail(unwritable);
      }
    };
    // `attempt` gives what one of its last two callbacks gives, or a promise of that.
    return attempt(
      () => method(params, context),
      (result) => reply('result', result),
      (error) => (idText && isJsonRpcError(error) ? reply('error', error) : fail(error)),
    ) as Reply | Promise<Reply>;
  }
}
