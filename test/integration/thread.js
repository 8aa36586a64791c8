// The script of the worker threads in threads.ts.

import { parentPort } from 'node:worker_threads';

parentPort.on('message', (order) => {
  if (order === 'answer') parentPort.postMessage('done');
  if (order === 'crash') throw new Error('The thread has crashed');
});
