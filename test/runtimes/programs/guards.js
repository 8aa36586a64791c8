import { defer, guard, ScopedBuilder, statedGuard, StatedScope } from 'foundation-utils/guards';
import { failureOf, same } from './harness.js';

function fail(message) {
  throw new Error(message);
}

/** These need no timer, no `AbortController` and no package. */
export const guardChecks = {
  'guards clean up once each, last in first out'() {
    const log = [];
    {
      using _first = guard('first', (name) => log.push(name));
      using _second = defer(() => log.push('second'));
      using early = guard('early', (name) => log.push(name));
      early.cleanupNow();
    }
    same(log, ['early', 'second', 'first']);
  },

  async 'a stated guard rolls back unless it is told to commit'() {
    const log = [];
    const handlers = {
      commit: async () => log.push('commit'),
      rollback: async () => log.push('rollback'),
    };
    const transact = async (work) => {
      await using tx = statedGuard({}, 'rollback', handlers);
      work();
      tx.setState('commit');
    };
    await transact(() => {});
    await failureOf(() => transact(() => fail('work')));
    same(log, ['commit', 'rollback']);
  },

  async 'an async cleanup under plain using is a TypeError'() {
    const error = await failureOf(() => {
      using _wrong = defer(async () => {});
    });
    same([error.name, error.message.includes('await using')], ['TypeError', true]);
  },

  async 'a builder undoes its steps when the work fails, and loses no error'() {
    const log = [];
    const error = await failureOf(() =>
      new ScopedBuilder()
        .withResource('file', () => fail('cleanup'))
        .withRollback(
          async () => 'user',
          (user) => log.push(user),
        )
        .withGuard(() => defer(() => log.push('guard')))
        .execute(() => fail('work')),
    );
    same(log, ['guard', 'user']);
    same(
      [error.name, error.error.message, error.suppressed.message],
      ['SuppressedError', 'cleanup', 'work'],
    );
  },

  'a stated scope gives its last state to every resource'() {
    const log = [];
    {
      using scope = new StatedScope('undo');
      for (const name of ['a', 'b']) scope.add(name, (_, state) => log.push(`${state} ${name}`));
      scope.setState('keep');
    }
    same(log, ['keep b', 'keep a']);
  },
};
