// JSON-RPC from request text to response text in one process. Each contender parses the same text,
// runs the same synchronous method and writes the response.

/** The text of one call, or of a batch of `batch` calls. Every call has the same length. */
function requestText(batch) {
  const call = (id) => ({ jsonrpc: '2.0', method: 'subtract', params: [42, 23], id: 1000 + id });
  return JSON.stringify(batch === 0 ? call(1) : Array.from({ length: batch }, (_, id) => call(id)));
}

export const contenders = {
  async 'foundation-utils'({ batch }) {
    const { jsonRpcHandler } = await import('foundation-utils/transport');
    const handler = jsonRpcHandler({ subtract: ([a, b]) => a - b });
    const text = requestText(batch);
    return () => handler.handleText(text);
  },

  async jayson({ batch }) {
    const { default: jayson } = await import('jayson');
    const server = new jayson.Server({ subtract: ([a, b], done) => done(null, a - b) });
    const text = requestText(batch);
    // Its own servers write with a slower, cycle-safe stringify; the native one favours it.
    return () =>
      new Promise((resolve) => {
        server.call(text, (error, response) => resolve(JSON.stringify(error ?? response)));
      });
  },
};
