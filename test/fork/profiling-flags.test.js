// Flags that make Node or V8 choose a file as it starts.
import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { testForked } from '../helpers/harness.js';

const FLAGS = {
  '--heap-prof': /\.heapprofile$/,
  '--cpu_prof': /\.cpuprofile$/,
  '--prof': /^isolate-/,
  '--log-deopt --logfile=v8-%p.log': /v8-\d+\.log$/,
  '--trace-event-categories=v8 --trace-event-file-pattern=trace-${pid}.log': /^trace-/,
};

for (const [flags, pattern] of Object.entries(FLAGS)) {
  testForked(`under ${flags.split(/[ =]/)[0]} each worker writes a file of its own`, async (kit) => {
    const cwd = kit.folder();
    const pool = kit.pool('pid', { max: 2, idle: 2 }, { launch: 'auto', cwd, execArgv: flags.split(' ') });
    assert.match((await pool.ready()).reason, /under --\S+ all forked workers would write to the same file/);
    const pids = await pool.broadcast();
    await pool.close();
    const files = readdirSync(cwd).filter((name) => pattern.test(name));
    for (const pid of pids)
      assert.equal(files.filter((name) => name.split(/[.-]/).includes(String(pid))).length, 1, files.join());
  });
}
