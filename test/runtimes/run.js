// Installs the packed package into an empty project, and runs the smoke program on each runtime.
// `npm run test:runtimes -- bun deno` runs only those.

import { join } from 'node:path';
import { register } from 'tsx/esm/api';

// What is shared with the install tests is TypeScript.
register();
const { install, pack, scratchFolder } = await import('../package/projects.js');
const { installRuntimes } = await import('./install.js');

async function check(name, start) {
  try {
    const { version, output } = await start();
    const line = /REPORT (.*)/.exec(output)?.[1];
    if (line === undefined) throw new Error(`It ended without a report:\n${output}`);
    const { ran, failures } = JSON.parse(line);
    if (failures.length > 0) throw new Error(failures.join('\n'));
    console.log(`ok    ${name} (${version}): ${ran} checks`);
    return true;
  } catch (error) {
    console.log(`FAIL  ${name}\n${error.message}`);
    return false;
  }
}

await installRuntimes();
const { RUNTIMES } = await import('./runtimes.js');
const wanted = process.argv.slice(2).map((word) => word.toLowerCase());
const chosen = Object.entries(RUNTIMES).filter(
  ([name]) => wanted.length === 0 || wanted.some((word) => name.toLowerCase().startsWith(word)),
);
if (chosen.length === 0) throw new Error(`The runtimes are: ${Object.keys(RUNTIMES).join(', ')}`);

const scratch = await scratchFolder();
try {
  const tarball = await pack(join(scratch.path, 'packed'));
  const programs = new URL('programs', import.meta.url);
  const project = await install(join(scratch.path, 'project'), [tarball], programs);
  let passed = 0;
  for (const [name, start] of chosen) if (await check(name, () => start(project))) passed++;
  console.log(`runtimes: ${passed} passed, ${chosen.length - passed} failed`);
  if (passed < chosen.length) process.exitCode = 1;
} finally {
  await scratch.remove();
}
