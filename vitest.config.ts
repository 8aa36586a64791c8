import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const entry = (name: string): string =>
  fileURLToPath(new URL(`src/entries/${name}.ts`, import.meta.url));

export default defineConfig(({ mode }) => ({
  // Tests import the package by name, as users do, and get its source.
  resolve: {
    alias: [
      { find: /^foundation-utils$/, replacement: entry('index') },
      { find: /^foundation-utils\/(\w+)$/, replacement: entry('$1') },
    ],
  },
  // Node 20 has no `using`, so it is lowered.
  oxc: { target: 'es2022' },
  test: {
    // What needs more than Node is in `test/integration`, and has a script of its own.
    include: [mode === 'integration' ? 'test/integration/*.test.ts' : 'test/**/*.test.ts'],
    exclude: ['**/node_modules/**', ...(mode === 'integration' ? [] : ['test/integration/**'])],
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
}));
