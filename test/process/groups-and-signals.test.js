import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { needsAddon, testEveryLauncher } from '../helpers/harness.js';
import { until } from '../helpers/processes.js';

testEveryLauncher(
  "each worker leads a process group, in the program's session, where its priority counts",
  async (kit) => {
    const pid = await kit.pool('pid', { idle: 1 }).call();
    const groupAndSession = (of) =>
      readFileSync(`/proc/${of}/stat`, 'latin1').split(') ').at(-1).split(' ').slice(2, 4).map(Number);
    assert.deepEqual(groupAndSession(pid), [pid, groupAndSession('self')[1]]);
  },
  needsAddon,
);

testEveryLauncher('SIGUSR1 opens the inspector, unless the program listens for it', async (kit) => {
  const pool = kit.pool('exec', { max: 1, idle: 1 }, { execArgv: ['--inspect-port=0'], stdio: 'pipe' });
  const url = 'return require("inspector").url()';
  pool.on('stderr', () => {}).kill(await pool.call('return workerId()'), 'SIGUSR1');
  assert.match(await until(() => pool.call(url)), /^ws:/);

  const listening = kit.template().eval('process.on("SIGUSR1", () => globalThis.onSignal())');
  const job = `await new Promise((resolve) => { globalThis.onSignal = resolve; process.kill(process.pid, 'SIGUSR1'); }); await sleep(1); ${url}`;
  assert.equal(await kit.run(listening, './jobs.js#exec').call(job), undefined);
});
