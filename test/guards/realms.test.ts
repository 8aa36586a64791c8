import { open } from 'node:fs/promises';
import { createContext, runInContext } from 'node:vm';
import { buildSync, transformSync } from 'esbuild';
import * as here from 'foundation-utils/guards';
import { describe, expect, it, vi } from 'vitest';

const { outputFiles } = buildSync({
  entryPoints: ['src/entries/guards.ts'],
  bundle: true,
  globalName: 'all',
  write: false,
  ignoreAnnotations: true,
});
const there: typeof here = runInContext(`${outputFiles[0]!.text};all`, createContext());

describe('the package in a vm context', () => {
  it("closes Node's own disposables", async () => {
    const file = await open('package.json');
    await there.withContext(file, () => {});
    expect(file.fd).toBe(-1);
  });

  it('makes guards that `using` outside it can end', async () => {
    const cleanup = vi.fn();
    {
      using _sync = there.defer(cleanup);
      await using _async = there.defer(async () => cleanup());
    }
    expect(cleanup).toHaveBeenCalledTimes(2);
  });
});

describe('the package outside a vm context', () => {
  it('makes guards that `using` inside it can end', async () => {
    const cleanup = vi.fn();
    const source = '(async (a, b) => { using one = a; await using two = b; })';
    const use = runInContext(transformSync(source, { target: 'es2022' }).code, createContext());
    await use(
      here.defer(cleanup),
      here.defer(async () => cleanup()),
    );
    expect(cleanup).toHaveBeenCalledTimes(2);
  });

  it.each(['nodejs.dispose', 'nodejs.asyncDispose', 'Symbol.dispose', 'Symbol.asyncDispose'])(
    'disposes a value that is keyed on %s',
    async (key) => {
      const end = vi.fn();
      await new here.ScopedBuilder()
        .withGuard((): any => ({ [Symbol.for(key)]: end }))
        .execute(async () => {});
      expect(end).toHaveBeenCalledOnce();
    },
  );
});
