import { readFileSync } from 'node:fs';
import { createContext, runInContext } from 'node:vm';
import { buildSync } from 'esbuild';
import * as root from 'foundation-utils';
import * as entry from 'foundation-utils/guards';
import { describe, expect, it } from 'vitest';

describe('foundation-utils/guards', () => {
  it('exports the guards and scopes of the root entry, and nothing else', () => {
    expect(Object.keys(entry).sort().join(' ')).toBe(
      'CleanupTimeoutError ContextGuard DismissibleGuard Guard GuardConsumedError NoOpGuard ' +
        'ResourceGuard ScopedBuilder StatedGuard StatedScope VERSION allErrors contextGuard defer ' +
        'defineGuard dismissible guard scopedOperation statedGuard trackGuards withContext withScoped',
    );
    for (const [name, value] of Object.entries(entry)) expect(Reflect.get(root, name)).toBe(value);
  });

  it("has the package's version", () => {
    expect(entry.VERSION).toBe(JSON.parse(readFileSync('package.json', 'utf8')).version);
  });

  it('works with nothing but the language: no package, timer, process or dispose symbol', () => {
    const { outputFiles, metafile } = buildSync({
      stdin: {
        resolveDir: 'src',
        contents: `
          import { defer, withScoped } from './entries/guards.ts';
          {
            using last = defer(() => log.push('deferred'));
            withScoped(() => 1, () => log.push('work'), () => log.push('cleanup'));
          }
          log.push(String(Symbol.dispose), String(Symbol.asyncDispose));`,
      },
      bundle: true,
      format: 'iife',
      target: 'es2022',
      write: false,
      // `sideEffects` in package.json names the built files, not the source.
      ignoreAnnotations: true,
      metafile: true,
    });
    const inputs = Object.keys(metafile.inputs);
    expect(
      inputs.filter((path) => !/^src\/(core|entries\/guards|guards|scopes)/.test(path)),
    ).toEqual(['<stdin>']);

    const bare = createContext({ log: [] });
    runInContext(outputFiles[0]!.text, bare);
    expect(Object.keys(bare)).toEqual(['log']);
    expect(bare.log).toEqual([
      'work',
      'cleanup',
      'deferred',
      'Symbol(Symbol.dispose)',
      'Symbol(Symbol.asyncDispose)',
    ]);
  });
});
