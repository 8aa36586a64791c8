// Runs the manual's recipe for long waits as it is written there. undici 8 does not load on Node
// 20, so the programs run on a Node 24 that is installed into a scratch folder.

import { copyFile, mkdir, readFile, symlink, writeFile } from 'node:fs/promises';
import type { ServerResponse } from 'node:http';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { blocksOf, pagesIn } from '../../package/pages.js';
import { ROOT, run, scratchFolder } from '../../package/projects.js';
import { listen } from '../helpers.js';

let folder: string;

beforeAll(async () => {
  const scratch = await scratchFolder();
  folder = scratch.path;
  // With the package's manifest here, its name leads through `exports` to the built files.
  await copyFile(join(ROOT, 'package.json'), join(folder, 'package.json'));
  for (const name of ['dist', 'node_modules']) await symlink(join(ROOT, name), join(folder, name));

  const runtimes = JSON.parse(await readFile(join(ROOT, 'test/runtimes/package.json'), 'utf8'));
  const manifest = {
    dependencies: { node: runtimes.devDependencies.node },
    allowScripts: { node: true },
  };
  await mkdir(join(folder, 'runtime'));
  await writeFile(join(folder, 'runtime/package.json'), JSON.stringify(manifest));
  await run(join(folder, 'runtime'), ['npm', 'install']);
  return scratch.remove;
}, 300_000);

/** Runs `source` with a function `get(transport, uri)`, and gives the JSON that it prints. */
async function onNode24(source: string): Promise<unknown> {
  const get = `const get = (transport, uri) =>
    transport.send({ method: 'GET', uri, headers: {}, body: new Uint8Array(), protocol: 'A' });`;
  await writeFile(join(folder, 'program.ts'), `${get}\n${source}`);
  const node = join(folder, 'runtime/node_modules/node/bin/node');
  return JSON.parse(await run(folder, [node, 'program.ts'], 50_000));
}

test("the manual's recipe waits for an answer after fetch's own limit has passed", async () => {
  const held: ServerResponse[] = [];
  const origin = await listen(({ url }, out) => {
    held.push(out);
    if (url === '/release') for (const each of held) each.end('late');
  });
  const recipe = pagesIn(ROOT)
    .flatMap(blocksOf)
    .find(({ code }) => code.includes("from 'undici'"))!;

  // The default dispatcher's 300 s are cut short here, so that the test need not wait for them.
  const printed = await onNode24(`
    ${recipe.code.replace('http://127.0.0.1:8080', origin)}
    import { setGlobalDispatcher } from 'undici';
    setGlobalDispatcher(new Agent({ headersTimeout: 1 }));
    const patient = get(http, '/slow');
    const hasty = await get(new HttpTransport(), '${origin}/slow').catch((error) => error.kind);
    await get(http, '/release');
    console.log(JSON.stringify([hasty, new TextDecoder().decode((await patient).body)]));`);
  expect(printed).toEqual(['timeout', 'late']);
});

test("an Agent of undici 8 under Node's own fetch is a configuration error", async () => {
  const origin = await listen((_, out) => out.end());
  const printed = await onNode24(`
    import { HttpTransport } from 'foundation-utils/transport';
    import { Agent } from 'undici';
    const failures = [];
    for (const dispatcher of [new Agent(), { headersTimeout: 0 }]) {
      const http = new HttpTransport({ fetch: (url, init) => fetch(url, { ...init, dispatcher }) });
      const error = await get(http, '${origin}').catch((error) => error);
      failures.push([error.kind, error.isRetryable(), error.message]);
    }
    console.log(JSON.stringify(failures));`);
  const refusal = (reason: RegExp) => ['configuration', false, expect.stringMatching(reason)];
  expect(printed).toEqual([
    refusal(/invalid onRequestStart method.*same undici/),
    refusal(/dispatch is not a function.*same undici/),
  ]);
});
