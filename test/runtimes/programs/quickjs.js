import { guardChecks } from './guards.js';
import { report } from './harness.js';

globalThis.finished = report(guardChecks);
