import { fileURLToPath } from 'node:url';
import { runInNewContext } from 'node:vm';
import { build } from 'esbuild';
import { expect, test } from 'vitest';
import { call } from './helpers.js';

const bundle = () =>
  build({
    entryPoints: [fileURLToPath(new URL('../../src/entries/transport.ts', import.meta.url))],
    bundle: true,
    platform: 'neutral',
    format: 'iife',
    globalName: 'transport',
    ignoreAnnotations: true,
    metafile: true,
    write: false,
  });

test('the entry needs no package and no Node module, and runs on web globals alone', async () => {
  const { metafile, outputFiles } = await bundle();
  const foreign = (path: string) =>
    !/src\/(core\/|guards\/|transport\/|entries\/transport)/.test(path);
  expect(Object.keys(metafile.inputs).filter(foreign)).toEqual([]);

  const web = { Response, URL, TextEncoder, TextDecoder, AbortController, crypto, performance };
  const timers = { setTimeout: (ring: () => void, ms: number) => +setTimeout(ring, ms) };
  const globals = { ...web, ...timers, clearTimeout };
  const entry = runInNewContext(`${outputFiles[0]!.text}; transport`, globals);
  const server = entry.createUniversalServer({ MCP: entry.jsonRpcHandler({ one: () => 1 }) });
  const http = new entry.HttpTransport({
    baseUrl: 'http://a.test',
    fetch: (url: string, init: RequestInit) => server(new Request(url, init)),
  });
  const body = new TextEncoder().encode(call('one', [], 1));
  const sent = { method: 'POST', uri: '/mcp', headers: {}, body, protocol: 'MCP' };
  expect(JSON.parse(new TextDecoder().decode((await http.send(sent)).body)).result).toBe(1);
});

test("the entry loads, and answers text, with the few globals of Jest's jsdom", async () => {
  const OldUrl = Object.defineProperty(class extends URL {}, 'canParse', { value: undefined });
  const { outputFiles } = await bundle();
  const entry = runInNewContext(`${outputFiles[0]!.text}; transport`, { performance, URL: OldUrl });
  const answer = await entry.jsonRpcHandler({ one: () => 1 }).handleText(call('one', [], 1));
  expect(JSON.parse(answer).result).toBe(1);
  expect(() => new entry.HttpTransport({ baseUrl: 'http://a.test' })).not.toThrow();
});
