/// <reference lib="esnext.disposable" preserve="true" />

// The entry `foundation-utils/transport`. Nothing under it may need a package or a Node module.

// The root entry's types that signatures here take, for a program that imports only this one.
export type { WaitOptions } from '../core/wait.js';
export type { ResourcePool } from '../pool/index.js';

export {
  ProtocolError,
  type ProtocolErrorKind,
  TransportError,
  type TransportErrorKind,
  type TransportErrorOptions,
} from '../transport/errors.js';

export { ForwardedHeaders, sanitizeHeaders } from '../transport/headers/forwarded.js';
export type { HeadersLike } from '../transport/headers/fields.js';
export { ProtocolHeaders } from '../transport/headers/protocol.js';

export type { JsonRpcContext, JsonRpcMethod } from '../transport/json-rpc/dispatcher.js';
export { JsonRpcError, type JsonRpcErrorObject } from '../transport/json-rpc/error.js';
export {
  type JsonRpcHandler,
  jsonRpcHandler,
  type JsonRpcHandlerOptions,
} from '../transport/json-rpc/handler.js';
export { type JsonRpcIncoming, parseIncoming } from '../transport/json-rpc/incoming.js';
export {
  JSONRPC_VERSION,
  type JsonRpcCall,
  type JsonRpcFailure,
  type JsonRpcId,
  type JsonRpcMessage,
  JsonRpcNotification,
  JsonRpcRequest,
  JsonRpcResponse,
  type JsonRpcSuccess,
} from '../transport/json-rpc/messages.js';

export { ProtocolRouter } from '../transport/server/router.js';
export { createUniversalServer, type UniversalServerOptions } from '../transport/server/server.js';
export type {
  AsyncProtocolHandler,
  ErrorListener,
  HandlerContext,
  ProtocolHandler,
  ProtocolHandlerFn,
  Transport,
  UniversalRequest,
  UniversalResponse,
} from '../transport/universal.js';

export {
  HttpTransport,
  type HttpTransportOptions,
  RPC_REQUEST_TIMEOUT_MS,
} from '../transport/client/http-transport.js';
export { IdleTimeoutStream } from '../transport/streams/idle-timeout-stream.js';
export type { TimedStream } from '../transport/streams/timed-stream.js';
export { PooledTransport } from '../transport/client/pooled-transport.js';
export type { StreamingResponse } from '../transport/client/response-stream.js';
export { StreamingPolicy } from '../transport/client/streaming-policy.js';
