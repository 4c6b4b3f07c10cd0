import { testForked } from '../helpers/harness.js';
import { until } from '../helpers/processes.js';
import { bodyOf } from '../helpers/source.js';

testForked('an idle worker gives its garbage back', async (kit) => {
  const pool = kit.pool('exec', { max: 1, stop: Infinity }, { execArgv: ['--no-memory-reducer'] });
  const watch = bodyOf(({ args, note, require }) => {
    const size = () => require('node:v8').getHeapStatistics().total_heap_size;
    globalThis.garbage = Array.from({ length: 200_000 }, () => Array(126).fill(0));
    const peak = size();
    delete globalThis.garbage;
    setInterval(() => size() < peak / 2 && note(args[0], 'shrunk'), 100);
  });
  const log = kit.log();
  await pool.call(watch, log.path);
  await until(() => log.lines().length > 0);
});
