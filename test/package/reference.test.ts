// After a change to an export or its comment: npm run build && npx vitest run test/package/reference -u

import { join } from 'node:path';
import { expect, it } from 'vitest';
import { readApi } from './declarations.js';
import { ROOT } from './projects.js';
import { readExports } from './reference/exports.js';
import { referencePage } from './reference/page.js';

const ENTRIES = ['guards', 'index', 'postgres', 'transport'];
const [guards, root, postgres, transport] = readExports(ENTRIES);
const notIn = (earlier) => (each) => !earlier.some(({ name }) => name === each.name);
const everything = [...root, ...postgres, ...transport.filter(notIn(root))];

const page = await referencePage([
  {
    title: 'Guards and scopes',
    intro: 'Import these from `foundation-utils`, or from `foundation-utils/guards`.',
    exports: guards,
  },
  {
    title: 'Pools, locks, context and shutdown',
    intro: 'Import these from `foundation-utils`.',
    exports: root.filter(notIn(guards)),
  },
  {
    title: 'PostgreSQL',
    intro: 'Import these from `foundation-utils/postgres`.',
    exports: postgres,
  },
  {
    title: 'JSON-RPC and HTTP',
    intro:
      'Import these from `foundation-utils/transport`. It also exports the types ' +
      '{@link ResourcePool} and {@link WaitOptions}.',
    exports: transport.filter(notIn(root)),
  },
]);

it('docs/reference.md is up to date', async () => {
  await expect(page).toMatchFileSnapshot('../../docs/reference.md');
});

it.each(ENTRIES)('it has a heading for every export of %s', (entry) => {
  const { names } = readApi(join(ROOT, `dist/cjs/entries/${entry}.d.ts`));
  expect(names).not.toEqual([]);
  expect(names.filter((name) => !page.includes(`\n### ${name}\n`))).toEqual([]);
});

it('every export has a comment', () => {
  const bare = everything.filter(({ comments }) => comments.length === 0);
  expect(bare.map(({ name }) => name)).toEqual([]);
});

// The examples are copied to the page, where manual.test.ts compiles them.
it('the most used classes and functions have an example', () => {
  const mostUsed = `guard defer dismissible statedGuard defineGuard ScopedBuilder StatedScope
    withScoped runMain Mutex KeyedMutex Semaphore ResourcePool PoolGroup Pool postgresPool
    transaction withTransaction AdvisoryLock jsonRpcHandler HttpTransport`.split(/\s+/);
  const shown = everything.filter(({ comments }) => comments.join().includes('@example'));
  expect(shown.map(({ name }) => name)).toEqual(expect.arrayContaining(mostUsed));
});
