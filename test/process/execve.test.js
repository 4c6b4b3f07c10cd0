import assert from 'node:assert/strict';
import { text } from 'node:stream/consumers';
import { rejection, testEveryLauncher } from '../helpers/harness.js';
import { untilDead } from '../helpers/processes.js';

const needsExecve = { skip: !process.execve && 'this Node has no process.execve' };
const BECOME_SHELL = 'process.emitWarning = () => {}; process.execve("/bin/sh", ["sh", "-c", args[0]])';

testEveryLauncher(
  'after `process.execve` the new program runs to its end, and its exit code is reported',
  async (kit) => {
    // Longer than a process is given to exit once its channel has closed.
    const script = 'sleep 1.5; exit 7';
    const program = await kit
      .template()
      .eval(`globalThis.main = () => { ${BECOME_SHELL} }`, script)
      .run({ global: 'main' });
    const death = await rejection(kit.pool('exec').call(BECOME_SHELL, script));
    assert.deepEqual([await text(program), (await program.exited()).exitCode, death.exitCode], ['', 7, 7]);
  },
  needsExecve,
);

testEveryLauncher(
  'that program still times out, and ends with the parent',
  async (kit) => {
    const timedOut = await rejection(kit.pool('exec', { timeoutMs: 200, graceMs: 0 }).call(BECOME_SHELL, 'sleep 60'));
    assert.equal(timedOut.code, 'ERR_JOB_TIMEOUT');
    const parent = kit.program(
      `await run(jobs(), './jobs.js#exec').call(${JSON.stringify(BECOME_SHELL)}, 'echo $$; sleep 60')`,
    );
    const pid = await parent.report();
    parent.child.kill('SIGKILL');
    await untilDead(pid);
  },
  needsExecve,
);
