import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { testsOnPostgres } from './test/support/postgres-tests.js';

const entry = (name: string): string =>
  fileURLToPath(new URL(`src/entries/${name}.ts`, import.meta.url));

const WITH_NODE_ALONE = { include: ['test/**/*.test.ts'], exclude: ['test/integration/**'] };

/** The modes of `npm run test:integration`, and one that `.ci/run` repeats on a second server. */
const MODES: Record<string, typeof WITH_NODE_ALONE> = {
  integration: { include: ['test/integration/*.test.ts'], exclude: [] },
  // The first group left out loads pg by itself, and so would get the newest. The second is slow,
  // and the third does not use pg.
  'lowest-pg': {
    include: ['test/{integration,postgres}/*.test.ts'],
    exclude: [
      '**/{lock-settings,native,neighbours,orms}.test.ts',
      '**/{failover,network-cut}.test.ts',
      '**/back-end-*.test.ts',
    ],
  },
  // The package tests take long to install things, and only pass through a server.
  postgres: { include: testsOnPostgres(), exclude: ['test/{integration,package}/**'] },
};

export default defineConfig(({ mode }) => {
  const { include, exclude } = MODES[mode] ?? WITH_NODE_ALONE;
  return {
    // Tests import the package by name, as users do, and get its source.
    resolve: {
      alias: [
        { find: /^foundation-utils$/, replacement: entry('index') },
        { find: /^foundation-utils\/(\w+)$/, replacement: entry('$1') },
        ...(mode === 'lowest-pg' ? [{ find: /^pg$/, replacement: 'pg-lowest' }] : []),
      ],
    },
    // Node 20 has no `using`, so it is lowered.
    oxc: { target: 'es2022' },
    test: {
      include,
      exclude: ['**/node_modules/**', ...exclude],
      globalSetup: 'test/support/global-setup.ts',
      // Much of the time goes on waiting for servers and child processes, so no core is held back.
      maxWorkers: '100%',
      testTimeout: 60_000,
      hookTimeout: 60_000,
      coverage: {
        include: ['src'],
        reporter: ['text-summary', 'json'],
        thresholds: { lines: 95, branches: 95 },
      },
    },
  };
});
