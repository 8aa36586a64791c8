// The worked examples of the Rust documentation that this package ports, each with its result.

import {
  ContextGuard,
  contextGuard,
  contextKey,
  defer,
  dismissible,
  getContext,
  Guard,
  guard,
  Mutex,
  ResourcePool,
  ScopedBuilder,
  scopedOperation,
  SharedGuard,
  StatedGuard,
  StatedScope,
  withContext,
  withContextScoped,
  withScoped,
} from 'foundation-utils';
import { beforeEach, describe, expect, it } from 'vitest';
import { raise, thrownBy } from './guards/support.js';

let printed: string[];
beforeEach(() => void (printed = []));

function print(line: string): void {
  printed.push(line);
}

/** A callback that prints its argument after a label. */
function printAs(label: string) {
  return (value: string | number) => print(`${label}: ${value}`);
}

describe('foundation_utils', () => {
  it('the overview: withContext gives 43 while a guard waits for the end of the block', () => {
    {
      using _guard = new Guard('my_resource', printAs('Cleaning up'));
      expect(withContext(42, (n) => n + 1)).toBe(43);
      expect(printed).toEqual([]);
    }
    expect(printed).toEqual(['Cleaning up: my_resource']);
  });

  it.each([
    ['Guard', () => new Guard(42, printAs('Cleaning up value')), 'Cleaning up value: 42'],
    ['Guard::new', () => new Guard('resource', printAs('Cleanup')), 'Cleanup: resource'],
    [
      'guard, raii_guard!',
      () => guard('my_resource', printAs('Cleaning up')),
      'Cleaning up: my_resource',
    ],
  ])('%s cleans when the block ends', (_name, make, line) => {
    {
      using _guard = make();
      expect(printed).toEqual([]);
    }
    expect(printed).toEqual([line]);
  });

  it('SharedGuard leaves the mutex unlocked, with its 42', () => {
    const mutex = new Mutex(42);
    {
      using _guard = new SharedGuard(mutex);
      expect(mutex.isLocked).toBe(false);
    }
    expect(mutex.tryLock()?.value).toBe(42);
  });

  it.each([
    ['ContextGuard', () => new ContextGuard('my_context', printAs('set'), () => print('cleared'))],
    ['context_guard!', () => contextGuard('my_context', printAs('set'), () => print('cleared'))],
  ])('%s sets at once and clears when the block ends', (_name, make) => {
    {
      using _guard = make();
      expect(printed).toEqual(['set: my_context']);
    }
    expect(printed).toEqual(['set: my_context', 'cleared']);
  });

  it('ResourcePool lends what its factory makes, under the default config', async () => {
    await using pool = new ResourcePool({}, () => 'new_resource');
    using lease = await pool.acquire();
    expect(lease.resource).toBe('new_resource');
  });

  it('ScopedBuilder uses two resources and cleans the second first', () => {
    const result = new ScopedBuilder()
      .withResource('resource1', printAs('cleanup'))
      .withResource('resource2', printAs('cleanup'))
      .execute(({ length }) => `used ${length} resources`);
    expect(result).toBe('used 2 resources');
    expect(printed).toEqual(['cleanup: resource2', 'cleanup: resource1']);
  });

  it.each([
    ['with_context', 'Working with context'],
    ['with_scoped_context!', 'Context'],
  ])('%s passes the context on and gives 42', (_name, label) => {
    expect(withContext('my_context', (context) => (printAs(label)(context), 42))).toBe(42);
    expect(printed).toEqual([`${label}: my_context`]);
  });

  it('with_scoped gives 52 and cleans the 42', () => {
    expect(
      withScoped(
        () => 42,
        (n) => n + 10,
        printAs('cleanup'),
      ),
    ).toBe(52);
    expect(printed).toEqual(['cleanup: 42']);
  });

  it('scoped_operation! uses its resource and cleans it', () => {
    const result = scopedOperation({
      setup: () => 'resource',
      work: (name) => `used: ${name}`,
      cleanup: printAs('cleanup'),
    });
    expect([result, ...printed]).toEqual(['used: resource', 'cleanup: resource']);
  });

  it('context_key! makes three string keys that share nothing', () => {
    const keys = ['USER_ID', 'REQUEST_ID', 'TRACE_ID'].map((name) => contextKey<string>(name));
    const seen = withContextScoped(keys[1]!, 'set', () => keys.map((key) => getContext(key)));
    expect(seen).toEqual([undefined, 'set', undefined]);
  });

  it('with_context_scoped! sets the user for its block and gives 42', () => {
    const userId = contextKey<string>('USER_ID');
    expect(withContextScoped(userId, 'user123', () => (print(getContext(userId)!), 42))).toBe(42);
    expect([...printed, getContext(userId)]).toEqual(['user123', undefined]);
  });
});

describe('stated-scope-guard', () => {
  function step(name: string, failing: string): string {
    return name === failing ? raise(name) : name;
  }

  /** Runs `task`, which must throw `failing` unless that is `'nothing'`. */
  function runFailing(failing: string, task: () => void): void {
    if (failing === 'nothing') task();
    else expect(thrownBy(task)).toBe(failing);
  }

  it.each([
    ['file', []],
    ['read', ['close: file']],
    ['socket', ['close: file']],
    ['send', ['close: socket', 'close: file']],
    ['nothing', ['close: socket', 'close: file']],
  ])('sending a file closes what was opened when %s fails', (failing, lines) => {
    runFailing(failing, () => {
      using _file = guard(step('file', failing), printAs('close'));
      step('read', failing);
      using _socket = guard(step('socket', failing), printAs('close'));
      step('send', failing);
    });
    expect(printed).toEqual(lines);
  });

  it.each([
    ['logs', []],
    ['account', ['delete: logs']],
    ['network', ['delete: account', 'delete: logs']],
    ['nothing', []],
  ])('the set-up reverts what it had made when %s fails', (failing, lines) => {
    runFailing(failing, () => {
      using scope = new StatedScope<'wrong' | 'right'>('wrong');
      for (const name of ['logs', 'account', 'network']) {
        scope.add(step(name, failing), { wrong: printAs('delete'), right: null });
      }
      scope.setState('right');
    });
    expect(printed).toEqual(lines);
  });

  it.each([
    ['work', 'State1: resource'],
    ['nothing', 'State2: resource'],
  ])('ScopeGuard ends in the state that it reached when %s fails', (failing, line) => {
    runFailing(failing, () => {
      using held = new StatedGuard('resource', 'State1', (name, state) => printAs(state)(name));
      step('work', failing);
      held.setState('State2');
    });
    expect(printed).toEqual([line]);
  });

  it.each([
    ['work', ['delete: logs']],
    ['nothing', []],
  ])('a dismissible guard deletes the logs only on failure, when %s fails', (failing, lines) => {
    runFailing(failing, () => {
      using logs = dismissible('logs', printAs('delete'));
      step('work', failing);
      logs.dismiss();
    });
    expect(printed).toEqual(lines);
  });
});

describe('the scope-guard exercise', () => {
  it('cleans a resource after it has been processed', () => {
    const create = (id: number) => (printAs('Creating resource with ID')(id), id);
    {
      using held = guard(create(123), printAs('Cleaning up resource with ID'));
      print(`Processing resource ${held.resource}...`);
    }
    expect(printed).toEqual([
      'Creating resource with ID: 123',
      'Processing resource 123...',
      'Cleaning up resource with ID: 123',
    ]);
  });

  it('shuts one service down early and the other at the end, each once', () => {
    for (const name of ['Alpha', 'Beta']) {
      printAs('Starting service')(name);
      using service = guard(name, printAs('Shutting down service'));
      print(`Service '${name}' is active.`);
      if (name === 'Beta') {
        print(`Service '${name}' will be cleaned up automatically.`);
        continue;
      }
      print(`Explicitly shutting down '${name}' early.`);
      service.cleanupNow();
    }
    expect(printed).toEqual([
      'Starting service: Alpha',
      "Service 'Alpha' is active.",
      "Explicitly shutting down 'Alpha' early.",
      'Shutting down service: Alpha',
      'Starting service: Beta',
      "Service 'Beta' is active.",
      "Service 'Beta' will be cleaned up automatically.",
      'Shutting down service: Beta',
    ]);
  });
});

describe('guards versus closures', () => {
  it('a guard and its callback form put the same steps around the work', () => {
    const enter = () => (print('before'), defer(() => print('after')));
    {
      using _guard = enter();
      print('1');
    }
    enter().withScope(() => print('1'));
    expect(printed.join(' ')).toBe('before 1 after before 1 after');
  });
});
