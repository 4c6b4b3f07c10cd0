import assert from 'node:assert/strict';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { block } from '../fixtures/jobs.js';
import { needsAddon, testEveryLauncher } from '../helpers/harness.js';
import { statOf, until } from '../helpers/processes.js';

const CAUSES = [
  {
    cause: 'the memory limit',
    code: 'Buffer.alloc(2 ** 30, 1)',
    limits: { memoryMb: 200 },
    error: { limit: 'memory' },
  },
  { cause: 'the CPU limit', code: 'spin()', limits: { cpuMs: 500 }, error: { limit: 'cpu' } },
  { cause: 'a full heap', code: 'for (const kept = []; ; ) kept.push([kept.length])', error: { reason: 'oom' } },
];

/** Blocks this process until the worker's template has reaped it, and has gone back to sleep after reporting that. */
function blockUntilReported(pid, end) {
  const { ppid } = statOf(pid);
  end();
  for (const giveUpAt = Date.now() + 60_000; statOf(pid) || statOf(ppid).state !== 'S'; block(2))
    assert.ok(Date.now() < giveUpAt, `${pid} has not ended`);
}

for (const { cause, code, limits, error } of CAUSES) {
  testEveryLauncher(
    `${cause} is named as the cause, though a busy parent hears of the exit before it reads the report`,
    async (kit) => {
      const [gate, log] = [join(kit.folder(), 'gate'), kit.log()];
      const templateOptions = { execArgv: ['--max-old-space-size=64'], stdio: 'pipe' };
      const pool = kit.pool('exec', { limits, max: 2, idle: 2, load: 1 }, templateOptions);
      await pool.ready();
      const [first, second] = await pool.broadcast('return process.pid');
      const job = `note(args[0], 'started'); blockUntil(args[1]); ${code}`;
      const failure = assert.rejects(pool.with({ worker: 1 }).call(job, log.path, gate), error);
      await until(() => log.lines().length > 0);

      // One turn of the event loop then holds the port's message and the template's report of the other worker. While
      // the port's message is handled, the job's worker dies, and the template reports that too.
      const { port1, port2 } = new MessageChannel();
      const message = once(port2, 'message');
      port1.postMessage(0);
      blockUntilReported(second, () => process.kill(second, 'SIGKILL'));
      await message;
      blockUntilReported(first, () => writeFileSync(gate, ''));
      port1.close();

      await failure;
    },
    needsAddon,
  );
}
