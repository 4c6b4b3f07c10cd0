// Plays random histories against the scheduler, and checks its promises after every event.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { seeded } from '../helpers/seeded.js';
import { simulate } from './simulated-pool.js';

const anySizes = fc
  .record({
    counts: fc.array(fc.integer({ min: 0, max: 6 }), { minLength: 3, maxLength: 3 }),
    load: fc.constantFrom(1, 2, 3, Infinity),
    maxJobs: fc.constantFrom(Infinity, Infinity, 1, 2, 11),
    startMs: fc.constantFrom(0, 10, 100, 1000),
    stopMs: fc.constantFrom(0, 50, 1000, Infinity),
  })
  .map(({ counts, ...rest }) => {
    const [idle, maxIdle, max] = counts.toSorted((a, b) => a - b);
    return { ...rest, idle, maxIdle, max: Math.max(1, max) };
  });

const weights = {
  submit: 5,
  ready: 5,
  finish: 6,
  wait: 4,
  stopped: 3,
  retire: 1,
  crash: 1,
  fail: 1,
  withdraw: 1,
  stall: 1,
};
const anyEvent = fc.tuple(
  fc.oneof(...Object.entries(weights).map(([kind, weight]) => ({ weight, arbitrary: fc.constant(kind) }))),
  fc.nat(300),
);

function play(sizes, events) {
  const jobs = [];
  const settlements = new Map();
  const settle = (job) => settlements.set(job, (settlements.get(job) ?? 0) + 1);
  const takers = () => pool.inState('ready').filter(({ slot }) => !slot.isStalled);
  /** A worker that has had its last job gives up its place when that ends. */
  const vacate = (worker) => {
    if (!worker.hasRetired) unreplaced++;
    worker.hasRetired = true;
  };
  const idlers = () => takers().filter((worker) => worker.jobs.length === 0);
  let unreplaced = 0;
  let lastFirstSend = 0;
  let isClosing = false;

  const checks = {
    start(worker) {
      const previous = pool.workers.at(-2);
      const isFree = pool.workers.length <= sizes.idle || pool.inState('starting', 'ready').length === 1;
      if (!isFree && unreplaced === 0) assert.ok(worker.startedAt - previous.startedAt >= sizes.startMs, 'grew early');
      unreplaced = Math.max(0, unreplaced - 1);
    },
    send(worker, job) {
      worker.sentCount = (worker.sentCount ?? 0) + 1;
      assert.ok(worker.sentCount <= sizes.maxJobs, 'over maxJobs');
      const isLastJob = worker.slot.state === 'retiring' && !worker.hasRetired && !worker.isSpent;
      assert.ok(takers().includes(worker) || isLastJob, 'sent to a worker that is not ready');
      if (isLastJob) assert.ok(worker.sentCount >= 0.9 * sizes.maxJobs, 'retired early');
      worker.isSpent = isLastJob;
      assert.ok(
        takers().every((other) => worker.jobs.length <= other.jobs.length),
        'not the least loaded',
      );
      assert.ok(!settlements.has(job), 'sent a settled job');
      if (!job.wasSent) assert.ok(job.number > lastFirstSend, 'overtook');
      lastFirstSend = Math.max(lastFirstSend, job.number);
      job.wasSent = true;
    },
    stop(worker) {
      assert.equal(worker.jobs.length, 0, 'stopped a worker with jobs');
      if (worker.hasRetired || isClosing) return;
      assert.ok(idlers().length >= sizes.idle, 'shrank under idle');
      const hasIdledLongEnough = pool.clock.now() - worker.lastActiveAt >= sizes.stopMs;
      assert.ok(hasIdledLongEnough || idlers().length >= sizes.maxIdle, 'stopped early');
    },
  };
  const pool = simulate(sizes, (decision, ...rest) => checks[decision]?.(...rest));

  function checkState() {
    const living = pool.inState('starting', 'ready', 'retiring', 'stopping');
    assert.ok(living.filter((worker) => !worker.hasRetired).length <= sizes.max, 'over max');
    assert.ok(living.length <= 2 * sizes.max, 'too many retiring');
    assert.ok(
      living.every((worker) => worker.jobs.length <= sizes.load),
      'over load',
    );
    assert.ok(idlers().length <= sizes.maxIdle, 'over maxIdle');
    const hasRoom = takers().some((worker) => worker.jobs.length < sizes.load);
    assert.ok(!hasRoom || pool.scheduler.jobs.queue.length === 0, 'a job waits beside room');
  }

  const act = {
    submit: (amount) => jobs.push(...pool.submit(1 + (amount % 4))),
    wait: (amount) => pool.clock.advance(amount, checkState),
    withdraw(choice) {
      const queued = jobs.filter(({ queue }) => queue);
      if (queued.length === 0) return;
      const job = queued[choice % queued.length];
      settle(job);
      pool.tell(() => job.queue.remove(job));
    },
  };
  const onWorker = (kind, candidates, action) => {
    act[kind] = (choice) => {
      const list = candidates();
      if (list.length > 0) action(list[choice % list.length], choice);
      return list.length > 0;
    };
  };
  onWorker(
    'ready',
    () => pool.inState('starting'),
    (worker) => {
      worker.lastActiveAt = pool.clock.now();
      pool.ready(worker);
    },
  );
  onWorker(
    'finish',
    () => pool.workers.filter((worker) => worker.jobs.length > 0),
    (worker) => {
      worker.lastActiveAt = pool.clock.now();
      if (worker.slot.isStalled) pool.tell((scheduler) => scheduler.workers.setStalled(worker.slot, false));
      if (worker.isSpent && worker.jobs.length === 1) vacate(worker);
      settle(pool.finish(worker));
    },
  );
  onWorker('stopped', () => pool.inState('stopping'), pool.exit);
  onWorker(
    'stall',
    () => takers().filter((worker) => worker.jobs.length > 0),
    ({ slot }) => pool.tell((scheduler) => scheduler.workers.setStalled(slot, true)),
  );
  onWorker(
    'retire',
    () => pool.inState('ready', 'retiring'),
    (worker) => {
      vacate(worker);
      pool.tell((scheduler) => scheduler.workerRetired(worker.slot));
    },
  );
  onWorker(
    'crash',
    () => pool.inState('ready', 'retiring'),
    (worker) => {
      if (!worker.hasRetired) unreplaced++;
      if (worker.jobs.length > 0) settle(worker.jobs.shift());
      pool.exit(worker);
    },
  );
  onWorker(
    'fail',
    () => pool.inState('starting'),
    (worker, choice) => {
      unreplaced++;
      pool.failStart(worker, choice % 2 === 0)?.forEach(settle);
    },
  );

  function runToRest() {
    for (let quietRounds = 0; quietRounds < 40; checkState()) {
      if (act.ready(0) || act.finish(0) || act.stopped(0)) quietRounds = 0;
      else act.wait(++quietRounds && 1000);
    }
  }

  pool.tell((scheduler) => scheduler.open());
  for (const [kind, amount] of events) {
    act[kind](amount);
    checkState();
  }
  runToRest();
  assert.deepEqual(
    jobs.map((job) => settlements.get(job)),
    jobs.map(() => 1),
    'each job settles once',
  );
  if (sizes.stopMs < Infinity) assert.equal(idlers().length, sizes.idle, 'comes to rest at idle');
  assert.equal(pool.clock.pending, 0, 'a pool at rest has no timer');

  isClosing = true;
  pool.tell((scheduler) => scheduler.setWindingDown(true));
  runToRest();
  assert.equal(pool.scheduler.workers.all.size, 0);
}

test('the scheduler keeps its promises through any history', () => {
  fc.assert(fc.property(anySizes, fc.array(anyEvent, { maxLength: 200, size: 'max' }), play), seeded(600));
});
