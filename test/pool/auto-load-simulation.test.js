import assert from 'node:assert/strict';
import { test } from 'node:test';
import { AutoLoad, LONG_JOB_MS } from '../../dist/src/pool/workers/auto-load.js';
import { Message } from '../../dist/worker-runtime/shared/protocol/messages.js';
import { JobTimer } from '../../dist/worker-runtime/worker/job-timer.js';
import { VirtualClock } from '../helpers/virtual-clock.js';

/** `blockedSince` is when the job began that others wait behind, if any do. */
function simulate() {
  const pool = { clock: new VirtualClock(), load: 1, blockedSince: undefined, loadsAtRecall: [] };
  const worker = {
    blockedSince: () => pool.blockedSince,
    recallWaitingJobs() {
      pool.loadsAtRecall.push(pool.load);
      pool.blockedSince = undefined;
    },
  };
  pool.auto = new AutoLoad(
    pool.clock,
    () => [worker],
    (load) => (pool.load = load),
  );
  return pool;
}

test('the load rises while jobs are tiny, and is 1 again once they are long', () => {
  const pool = simulate();
  pool.auto.jobsFinished(1, 0.001);
  assert.equal(pool.load, 1, 'one tiny job proves little');
  pool.auto.jobsFinished(500, 0.001);
  assert.equal(pool.load, 256);
  pool.auto.jobsFinished(500, 0.19);
  assert.equal(pool.load, 10);
  pool.auto.jobsFinished(1, 60_000);
  assert.equal(pool.load, 1);
  pool.auto.jobsFinished(200, 0.001);
  assert.ok(pool.load > 200, 'one very long job is soon forgotten');
});

test('jobs behind a long one are recalled after the load has dropped, and then no timer is left', () => {
  const pool = simulate();
  pool.auto.jobsFinished(500, 0.001);
  pool.auto.jobWaits();
  pool.clock.advance(3);
  pool.blockedSince = pool.clock.now();
  pool.clock.advance(LONG_JOB_MS - 1);
  assert.deepEqual(pool.loadsAtRecall, []);
  pool.clock.advance(LONG_JOB_MS);
  assert.deepEqual(pool.loadsAtRecall, [1]);
  assert.equal(pool.clock.pending, 0);
});

test('a worker reports its pace for many tiny jobs at once, and at once for a long or a last one', () => {
  const readPace = (times) => Message.jobTimes.decode(Message.jobTimes.encode(times));
  const meter = new JobTimer();
  const reports = Array.from({ length: 16 }, () => meter.record(2 ** -9, false));
  assert.deepEqual(reports.filter(Boolean).map(readPace), [{ count: 16, meanMs: 2 ** -9 }]);
  assert.deepEqual(readPace(meter.record(7, false)), { count: 1, meanMs: 7 });
  assert.deepEqual(readPace(meter.record(0.004, true)), { count: 1, meanMs: 0.004 });
  assert.deepEqual(readPace(meter.record(1e9, false)), { count: 1, meanMs: 1e9 });
});

test("a new pool's load doubles with each round of tiny jobs", () => {
  const pool = simulate();
  const loads = Array.from({ length: 6 }, () => (pool.auto.jobsFinished(pool.load, 0), pool.load));
  assert.ok(
    loads.every((load, round) => load >= 2 ** (round + 1)),
    String(loads),
  );
});
