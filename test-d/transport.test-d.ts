import { ResourcePool } from 'foundation-utils';
import * as transport from 'foundation-utils/transport';
import {
  createUniversalServer,
  HttpTransport,
  jsonRpcHandler,
  JsonRpcRequest,
  JsonRpcResponse,
  TransportError,
} from 'foundation-utils/transport';
import { expectAssignable, expectError, expectType } from 'tsd';

declare const request: transport.UniversalRequest;
declare const response: transport.UniversalResponse;

// Params are unknown until they are annotated.
const rpc = jsonRpcHandler({
  plain: (params, { signal }) => {
    expectType<unknown>(params);
    expectType<AbortSignal | undefined>(signal);
  },
  annotated: async ([a, b]: [number, number]) => a + b,
});
expectAssignable<transport.AsyncProtocolHandler>(rpc);
expectType<Promise<string | undefined>>(rpc.handleText('{}'));
expectError(jsonRpcHandler({ notAFunction: 1 }));

expectType<(request: Request) => Promise<Response>>(
  createUniversalServer({ MCP: rpc, REST: ({ body }) => ({ ...response, body }) }),
);
expectError(createUniversalServer({ REST: () => 'text' }));
expectError(createUniversalServer({}, { allowedOrigins: 'https://example.com' }));

// Params are structured, and a response narrows to one side.
expectError(JsonRpcRequest.create(1, 'method', 'text'));
expectError(JsonRpcRequest.create(undefined, 'method'));
expectType<null>(JsonRpcResponse.success(1, undefined).result);
declare const answer: JsonRpcResponse<number>;
if (JsonRpcResponse.isError(answer)) expectType<number>(answer.error.code);
else expectType<number>(answer.result);
if (JsonRpcResponse.isSuccess(answer)) expectType<number>(answer.result);

// What a signature gives or takes has a name in this entry.
expectType<transport.JsonRpcSuccess<string>>(JsonRpcResponse.success(1, String(1)));
expectType<transport.JsonRpcFailure>(JsonRpcResponse.error(1, 1, 'No'));
expectType<transport.JsonRpcCall | transport.JsonRpcCall[]>(rpc.decodeRequest(request));
declare const wait: Parameters<transport.Transport['send']>[1];
expectType<transport.WaitOptions | undefined>(wait);
type Codec = transport.ProtocolHandler<transport.JsonRpcCall | transport.JsonRpcCall[], Answers>;
type Answers = JsonRpcResponse | JsonRpcResponse[] | undefined;
expectAssignable<Codec>(rpc);

// A pool of any one kind of transport will do.
const http = new HttpTransport({ fetch, streamingPolicy: { idleMs: 1 } });
expectAssignable<transport.Transport>(
  new transport.PooledTransport(new ResourcePool({}, () => http)),
);
expectError(new transport.PooledTransport(new ResourcePool({}, () => 'text')));

const streaming = await http.stream(request);
expectAssignable<AsyncDisposable>(streaming);
expectType<AsyncIterable<Uint8Array>>(streaming.body);

// A streamed message narrows to a call or to one side of a response.
expectAssignable<AsyncIterable<transport.JsonRpcMessage>>(rpc.decodeStream(streaming));
for await (const message of jsonRpcHandler({}, { maxEventBytes: 1 }).decodeStream(streaming)) {
  expectType<transport.JsonRpcMessage>(message);
  if ('method' in message) expectType<transport.JsonRpcCall>(message);
  else if (JsonRpcResponse.isError(message)) expectType<number>(message.error.code);
  else expectType<transport.JsonRpcSuccess>(message);
}
expectError(rpc.decodeStream(response));
expectError(rpc.decodeStream(http.stream(request)));

declare const words: ReadableStream<string>;
for await (const word of new transport.IdleTimeoutStream(words, 1)) expectType<string>(word);

expectType<Record<string, string>>(transport.sanitizeHeaders(new Headers()).asMap());
expectType<number | undefined>(new TransportError('http', 'No', { status: 500 }).status);
expectError(new TransportError('parsing', 'No'));
