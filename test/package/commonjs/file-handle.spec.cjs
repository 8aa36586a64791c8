const { open } = require('node:fs/promises');

// On Node 20 a `vm` context has no disposal symbols. Jest's `node` environment copies Node's in,
// but its `jsdom` one does not.
if (process.env.SYMBOLS === 'missing') {
  Reflect.deleteProperty(Symbol, 'dispose');
  Reflect.deleteProperty(Symbol, 'asyncDispose');
}

const { ResourcePool } = require('foundation-utils');

test('the default destroy closes a pooled FileHandle', async () => {
  const pool = new ResourcePool({}, () => open(__filename));
  const handle = await pool.use((lent) => lent);
  expect(handle.fd).toBeGreaterThan(-1);
  await pool.close();
  expect(handle.fd).toBe(-1);
});
