/// <reference lib="esnext.disposable" preserve="true" />

// The entry `foundation-utils/transport`. Nothing under it may need a package or a Node module.

export { ProtocolError, type ProtocolErrorKind } from './errors.js';
export { TransportError, type TransportErrorKind, type TransportErrorOptions } from './errors.js';

export { ForwardedHeaders, sanitizeHeaders } from './forwarded-headers.js';
export type { HeadersLike } from './headers.js';
export { ProtocolHeaders } from './protocol-headers.js';

export type { JsonRpcContext, JsonRpcMethod } from './json-rpc-dispatcher.js';
export { JsonRpcError, type JsonRpcErrorObject } from './json-rpc-error.js';
export { type JsonRpcHandler, jsonRpcHandler } from './json-rpc-handler.js';
export type { JsonRpcHandlerOptions } from './json-rpc-handler.js';
export { type JsonRpcIncoming, parseIncoming } from './json-rpc-incoming.js';
export { JSONRPC_VERSION, JsonRpcNotification, JsonRpcRequest } from './json-rpc-messages.js';
export { type JsonRpcId, JsonRpcResponse } from './json-rpc-messages.js';

export { ProtocolRouter } from './router.js';
export { createUniversalServer, type UniversalServerOptions } from './server.js';
export type {
  AsyncProtocolHandler,
  ErrorListener,
  HandlerContext,
  ProtocolHandler,
  ProtocolHandlerFn,
  Transport,
  UniversalRequest,
  UniversalResponse,
} from './universal.js';

export { HttpTransport, type HttpTransportOptions } from './http-transport.js';
export { RPC_REQUEST_TIMEOUT_MS } from './http-transport.js';
export { IdleTimeoutStream } from './idle-timeout-stream.js';
export { PooledTransport } from './pooled-transport.js';
export type { StreamingResponse } from './response-stream.js';
export { StreamingPolicy } from './streaming-policy.js';
