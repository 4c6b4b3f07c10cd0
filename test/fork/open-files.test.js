import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { write } from '../helpers/files.js';
import { testForked } from '../helpers/harness.js';

testForked("a preload's FIFO prevents forking, and a pipe that leaked into the program does not", async (kit) => {
  const folder = kit.folder();
  const fifo = join(folder, 'fifo');
  execFileSync('mkfifo', [fifo]);
  const preload = write(folder, 'preload.cjs', `require('fs').openSync(${JSON.stringify(fifo)}, 'r+')`);
  const { reason } = await kit.template({ launch: 'auto', execArgv: ['--require', preload] }).ready();
  assert.match(reason, /preload.*an open connection or pipe \(.*\/fifo\)/);

  const leaked = openSync(fifo, 'r+');
  kit.after(() => closeSync(leaked));
  const stdio = ['ignore', 'pipe', 'pipe', ...Array(60).fill('ignore'), leaked];
  const source = `console.log(JSON.stringify(await run(jobs(), './jobs.js#exec').call('return require("fs").fstatSync(63).isFIFO()')))`;
  assert.equal(await kit.program(source, { stdio }).report(), true);
});

testForked('an open file that a worker could not open again prevents forking', async (kit) => {
  const file = write(kit.folder(), 'secret', '');
  const step = 'require("fs").openSync(args[0]); require("fs").chmodSync(args[0], 0)';
  const source = `process.removeAllListeners('warning');
    console.log(JSON.stringify(await jobs({ launch: 'auto' }).eval(${JSON.stringify(step)}, ${JSON.stringify(file)}).ready()))`;
  // Root may open anything, but not in a user namespace in which it has no id.
  const wrapper = process.getuid() === 0 ? ['unshare', '--user'] : [];
  const { reason } = await kit.program(source, { wrapper }).report();
  assert.match(reason, /step 2.*an open file \(.*secret\) that a worker may not open again/);
});
