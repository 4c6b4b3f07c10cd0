import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { needsAddon, testBoth } from '../helpers/harness.js';
import { until } from '../helpers/processes.js';

const ringKb = (pid) =>
  Number(/memfd:warmfork \(.*?^Rss: +(\d+)/ms.exec(readFileSync(`/proc/${pid}/smaps`, 'latin1'))[1]);

testBoth(
  'the pages that a large message went through are freed, and later messages arrive whole',
  async (kit) => {
    const pool = kit.pool('exec', { max: 1, idle: 1 });
    const bytes = Buffer.alloc(5e6, 'abcdefg');
    const [pid] = await pool.call('return [process.pid, args[0]]', bytes);
    await until(() => ringKb(pid) < 200);
    assert.deepEqual(await pool.call('return args', 'small', bytes), ['small', bytes]);
  },
  needsAddon,
);
