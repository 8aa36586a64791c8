import { smoke } from './smoke.js';

globalThis.finished = smoke({ asyncContext: false });
