import assert from 'node:assert/strict';
import { test } from 'node:test';
import { simulate } from './simulated-pool.js';

const numbers = (worker) => worker.jobs.map(({ number }) => number);
const startTimes = (pool) => pool.workers.map(({ startedAt }) => startedAt);

function opened(options) {
  const pool = simulate(options);
  pool.tell((scheduler) => scheduler.open());
  return pool;
}

function withReadyWorkers(options) {
  const pool = opened(options);
  for (const worker of pool.workers) pool.ready(worker);
  return pool;
}

test('a pool with no idle workers starts none until a job comes, and then one at once', () => {
  const pool = opened({});
  pool.clock.advance(5000);
  assert.equal(pool.workers.length, 0);
  pool.submit();
  assert.deepEqual(startTimes(pool), [5000]);
});

test('the initial workers start together', () => {
  assert.deepEqual(startTimes(opened({ idle: 3 })), [0, 0, 0]);
});

test('a job goes to whichever worker is ready first, not to the one that was started for it', () => {
  const pool = opened({ load: 1, startMs: 0 });
  pool.submit(2);
  pool.ready(pool.workers[1]);
  assert.deepEqual(pool.workers.map(numbers), [[], [1]]);
});

test('a job goes to the least loaded worker', () => {
  const pool = withReadyWorkers({ idle: 3, max: 3, load: 3 });
  pool.submit(6);
  assert.deepEqual(pool.workers.map(numbers), [
    [1, 4],
    [2, 5],
    [3, 6],
  ]);
  pool.finish(pool.workers[2]);
  pool.submit();
  assert.deepEqual(numbers(pool.workers[2]), [6, 7]);
});

test('the pool grows only when every worker is full', () => {
  const pool = opened({});
  pool.submit(2);
  pool.ready(pool.workers[0]);
  pool.clock.advance(1000);
  assert.equal(pool.workers.length, 1);
  pool.submit();
  assert.equal(pool.workers.length, 2);
});

test('growth comes `start` apart, up to `max`', () => {
  const pool = opened({});
  pool.submit(100);
  pool.clock.advance(10_000);
  assert.deepEqual(startTimes(pool), [0, 100, 200, 300]);
});

test('`start: 0` means no pause', () => {
  const pool = opened({ startMs: 0 });
  pool.submit(100);
  assert.deepEqual(startTimes(pool), [0, 0, 0, 0]);
});

test('demand is checked again before growing', () => {
  const pool = opened({ load: 1 });
  pool.submit(2);
  pool.ready(pool.workers[0]);
  pool.finish(pool.workers[0]);
  pool.clock.advance(1000);
  assert.equal(pool.workers.length, 1);
});

test('a busy worker is made up for, to keep `idle` workers in reserve', () => {
  const pool = withReadyWorkers({ idle: 1 });
  pool.submit();
  pool.clock.advance(1000);
  assert.deepEqual(startTimes(pool), [0, 100]);
});

test('each surplus worker stops `stop` after its own last job', () => {
  const pool = opened({ max: 3, load: 1, startMs: 0, stopMs: 1000 });
  pool.submit(3);
  for (const worker of pool.workers) pool.ready(worker);
  for (const worker of pool.workers) {
    pool.clock.advance(100);
    pool.finish(worker);
  }
  pool.clock.advance(60_000);
  assert.deepEqual(
    pool.workers.map(({ stoppedAt }) => stoppedAt),
    [1100, 1200, 1300],
  );
});

test('the pool shrinks to `idle`, and then has no timer', () => {
  const pool = opened({ idle: 2, load: 1, startMs: 0 });
  pool.submit(4);
  for (const worker of pool.workers) pool.ready(worker);
  for (const worker of pool.workers) pool.finish(worker);
  pool.clock.advance(60_000);
  assert.deepEqual([pool.inState('ready').length, pool.inState('stopping').length, pool.clock.pending], [2, 2, 0]);
});

test('a job puts off the stop of an idle worker', () => {
  const pool = opened({ stopMs: 1000 });
  pool.submit();
  const [worker] = pool.workers;
  pool.ready(worker);
  pool.finish(worker);
  pool.clock.advance(999);
  pool.submit();
  pool.finish(worker);
  pool.clock.advance(5000);
  assert.equal(worker.stoppedAt, 1999);
});

test('idle workers past `maxIdle` stop at once', () => {
  const pool = opened({ maxIdle: 1, load: 1, startMs: 0 });
  pool.submit(3);
  for (const worker of pool.workers) pool.ready(worker);
  for (const worker of pool.workers) pool.finish(worker);
  assert.deepEqual([pool.inState('ready').length, pool.inState('stopping').length], [1, 2]);
});

test('a retiring worker finishes what it has, gets nothing new, and is replaced at once', () => {
  const pool = opened({ max: 1, startMs: 60_000 });
  pool.submit(3);
  const [first] = pool.workers;
  pool.ready(first);
  pool.tell((scheduler) => scheduler.workerRetired(first.slot));
  pool.tell((scheduler) => scheduler.workerRetired(first.slot));
  assert.deepEqual(startTimes(pool), [0, 0]);
  pool.finish(first);
  assert.deepEqual([numbers(first), first.slot.state], [[2], 'retiring']);
  pool.finish(first);
  assert.equal(first.slot.state, 'stopping');
  pool.ready(pool.workers[1]);
  assert.deepEqual(numbers(pool.workers[1]), [3]);
});

test('a dead worker is replaced at once, and its jobs keep their place in the queue', () => {
  const pool = withReadyWorkers({ idle: 2, max: 2, startMs: 60_000 });
  pool.submit(6);
  pool.exit(pool.workers[0]);
  assert.deepEqual(startTimes(pool), [0, 0, 0]);
  pool.ready(pool.workers[2]);
  assert.deepEqual(numbers(pool.workers[2]), [1, 3]);
});

test('a job that comes as the last worker stops gets a new one', () => {
  const pool = opened({ max: 1, stopMs: 0 });
  pool.submit();
  pool.ready(pool.workers[0]);
  pool.finish(pool.workers[0]);
  pool.clock.advance(0);
  pool.submit();
  assert.deepEqual(pool.workers.map(numbers), [[]]);
  pool.exit(pool.workers[0]);
  pool.ready(pool.workers[1]);
  assert.deepEqual(numbers(pool.workers[1]), [2]);
});

test('a stalled worker gets no job until it is free again', () => {
  const pool = withReadyWorkers({ idle: 1, max: 1 });
  const [worker] = pool.workers;
  pool.submit();
  pool.tell((scheduler) => scheduler.workers.setStalled(worker.slot, true));
  pool.submit();
  assert.deepEqual(numbers(worker), [1]);
  pool.tell((scheduler) => scheduler.workers.setStalled(worker.slot, false));
  assert.deepEqual(numbers(worker), [1, 2]);
});

test('failed starts back off, to 30 s while nobody waits and to 1 s while somebody does', () => {
  const pool = opened({ idle: 1 });
  const pauses = [];
  for (let round = 0; round < 12; round++) {
    const failedAt = pool.clock.now();
    pool.failStart(pool.workers.at(-1));
    while (pool.inState('starting').length === 0) pool.clock.advance(50);
    pauses.push(pool.workers.at(-1).startedAt - failedAt);
  }
  assert.deepEqual(pauses, [50, 100, 200, 400, 800, 1600, 3200, 6400, 12_800, 25_600, 30_000, 30_000]);
  const failedAt = pool.clock.now();
  pool.failStart(pool.workers.at(-1));
  pool.submit();
  pool.clock.advance(5000);
  assert.equal(pool.workers.at(-1).startedAt - failedAt, 1000);
});

test('waiting jobs fail with the last start that could have served them', () => {
  const pool = opened({ idle: 2 });
  const jobs = pool.submit(2);
  assert.equal(pool.failStart(pool.workers[0]), undefined);
  assert.deepEqual(pool.failStart(pool.workers[1]), jobs);
});

test('a failed start fails no job while a ready worker remains', () => {
  const pool = opened({ load: 1, startMs: 0, max: 2 });
  pool.submit(2);
  pool.ready(pool.workers[0]);
  assert.equal(pool.failStart(pool.workers[1]), undefined);
  assert.equal(pool.scheduler.jobs.queue.length, 1);
});

test('a start that was killed from outside is tried five times before jobs fail', () => {
  const pool = opened({});
  pool.submit();
  const outcomes = Array.from({ length: 5 }, () => {
    const doomed = pool.failStart(pool.workers.at(-1), true);
    pool.clock.advance(1000);
    return doomed?.length;
  });
  assert.deepEqual(outcomes, [undefined, undefined, undefined, undefined, 1]);
});

test('workers that keep dying as soon as they are ready are restarted ever more slowly', () => {
  const pool = opened({ idle: 1 });
  for (let elapsed = 0; elapsed < 2000; elapsed += 10) {
    for (let worker; (worker = pool.inState('starting')[0]); pool.exit(worker)) pool.ready(worker);
    pool.clock.advance(10);
  }
  assert.deepEqual(startTimes(pool), [0, 0, 50, 150, 350, 750, 1550]);
});

test('winding down finishes the queue, then stops everything and leaves no timer', () => {
  const pool = opened({ idle: 2, max: 2, load: 1 });
  pool.submit(2);
  const [first, second] = pool.workers;
  pool.tell((scheduler) => scheduler.setWindingDown(true));
  pool.ready(first);
  assert.equal(second.slot.state, 'starting');
  pool.finish(first);
  assert.equal(second.slot.state, 'stopping');
  pool.finish(first);
  assert.deepEqual([first.slot.state, pool.workers.length, pool.clock.pending], ['stopping', 2, 0]);
});
