import {
  ForwardedHeaders,
  JSONRPC_VERSION,
  type JsonRpcIncoming,
  JsonRpcNotification,
  parseIncoming,
  ProtocolHeaders,
  ProtocolRouter,
  RPC_REQUEST_TIMEOUT_MS,
  StreamingPolicy,
} from 'foundation-utils/transport';
import { expectAssignable, expectError, expectType } from 'tsd';

expectAssignable<'2.0'>(JSONRPC_VERSION);
expectAssignable<number>(RPC_REQUEST_TIMEOUT_MS);
expectType<JsonRpcNotification>(JsonRpcNotification.create('tick', [1]));
expectError(JsonRpcNotification.create('tick', 1));
expectType<JsonRpcIncoming>(parseIncoming(new Uint8Array()));
expectType<Record<string, string>>(new ForwardedHeaders({ accept: '*/*' }).asMap());
expectType<string | undefined>(ProtocolHeaders.fromHeaders({}).traceId);
expectType<string[]>(new ProtocolRouter().listProtocols());
expectError(new ProtocolRouter().register('MCP', () => 'not a response'));
expectType<number>(new StreamingPolicy({ idleMs: 5 }).connectMs);
expectError(new StreamingPolicy({ idle: 5 }));
