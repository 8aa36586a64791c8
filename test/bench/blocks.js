// One block of work under each kind of guard. It is native `using` on Node 24, and compiled for
// Node 20. `tally` keeps the work from being optimised away, and is checked afterwards.

export const tally = { cleaned: 0 };

const close = (resource) => void (tally.cleaned += resource.weight);
const settle = (resource, state) => (state === 'done' ? close(resource) : undefined);
const resource = { weight: 1 };

/** Each takes the library and gives a block that cleans up once, or five times for a builder. */
export const blocks = {
  guard: {
    'foundation-utils':
      ({ guard }) =>
      () => {
        using held = guard(resource, close);
        return held.resource;
      },
    'object literal': () => () => {
      using held = { value: resource, [Symbol.dispose]: () => close(resource) };
      return held.value;
    },
  },

  mapped: {
    'foundation-utils':
      ({ statedGuard }) =>
      () => {
        using held = statedGuard(resource, 'undo', { undo: null, done: close });
        held.setState('done');
      },
    'object literal': () => () => {
      using held = {
        state: 'undo',
        [Symbol.dispose]() {
          settle(resource, this.state);
        },
      };
      held.state = 'done';
    },
  },

  builder: {
    'foundation-utils':
      ({ ScopedBuilder }) =>
      () =>
        new ScopedBuilder()
          .withResource(resource, close)
          .withResource(resource, close)
          .withResource(resource, close)
          .withResource(resource, close)
          .withResource(resource, close)
          .execute((all) => all[4]),
    DisposableStack: () => () => {
      using stack = new DisposableStack();
      stack.adopt(resource, close);
      stack.adopt(resource, close);
      stack.adopt(resource, close);
      stack.adopt(resource, close);
      return stack.adopt(resource, close);
    },
  },
};
