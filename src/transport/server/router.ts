import { checkObject, checkString, wrongType } from '../../core/checks.js';
import { addStringTag } from '../../core/symbols.js';
import { ProtocolError } from '../errors.js';
import type {
  AsyncProtocolHandler,
  HandlerContext,
  ProtocolHandlerFn,
  UniversalRequest,
  UniversalResponse,
} from '../universal.js';

/**
 * Hands each request to the handler that is registered for its `protocol`, for serving several
 * protocols without HTTP. Names are matched exactly.
 */
export class ProtocolRouter {
  readonly #handlers = new Map<string, ProtocolHandlerFn>();

  static {
    addStringTag(this.prototype);
  }

  /** Sets the handler of `protocol`, in place of any earlier one, and returns the router. */
  register(protocol: string, handler: AsyncProtocolHandler | ProtocolHandlerFn): this {
    checkString('protocol', protocol);
    if (typeof handler === 'function') {
      this.#handlers.set(protocol, handler);
    } else if (typeof handler?.handleRequest === 'function') {
      this.#handlers.set(protocol, (request, context) => handler.handleRequest(request, context));
    } else {
      const expected = 'a function or an object with handleRequest';
      throw wrongType(`The handler of "${protocol}"`, expected, handler);
    }
    return this;
  }

  /**
   * Settles as the handler does. With no handler for the protocol, it rejects with a
   * `ProtocolError` of kind `protocolNotFound`.
   */
  async routeRequest(
    request: UniversalRequest,
    context: HandlerContext = {},
  ): Promise<UniversalResponse> {
    checkObject('request', request);
    const handler = this.#handlers.get(request.protocol);
    if (handler !== undefined) return handler(request, context);
    const wanted = JSON.stringify(request.protocol);
    const known = JSON.stringify(this.listProtocols());
    throw new ProtocolError('protocolNotFound', `The protocol ${wanted} is not among ${known}`);
  }

  /** The registered names, in order of first registration. */
  listProtocols(): string[] {
    return [...this.#handlers.keys()];
  }
}
