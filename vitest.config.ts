import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const source = (path: string): string => fileURLToPath(new URL(`src/${path}`, import.meta.url));

export default defineConfig({
  // Tests import the package by name, as users do, and get its source.
  resolve: {
    alias: [
      { find: /^foundation-utils$/, replacement: source('index.ts') },
      { find: /^foundation-utils\/guards$/, replacement: source('guards.ts') },
      { find: /^foundation-utils\/(\w+)$/, replacement: source('$1/index.ts') },
    ],
  },
  // Node 20 has no `using`, so it is lowered.
  oxc: { target: 'es2022' },
  test: {
    include: ['test/**/*.test.ts'],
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
});
