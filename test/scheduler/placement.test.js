// Priorities, keys and chosen workers; and resizing and reloading, which move them.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { JobQueue } from '../../dist/src/scheduler/job-queue.js';
import { seeded } from '../helpers/seeded.js';
import { simulate } from './simulated-pool.js';

function started(count, options, onDecision) {
  const pool = simulate({ idle: count, max: count, load: 1, ...options }, onDecision);
  pool.tell((scheduler) => scheduler.open());
  for (const worker of pool.workers) pool.ready(worker);
  return pool;
}

const ids = (jobs) => jobs.map(({ id }) => id);
const finishAll = (pool, worker, order = []) =>
  worker.jobs.length ? finishAll(pool, worker, [...order, pool.finish(worker).id]) : order;

test('the queue gives the highest priority first and equals in order, whatever is withdrawn', () => {
  const anyStep = fc.tuple(
    fc.constantFrom('push', 'push', 'shift', 'remove'),
    fc.constantFrom(-Infinity, -1, -0, 0, 0.5, 1, 7, Infinity),
    fc.nat(),
  );
  const play = (steps) => {
    const [tally, model] = [{ jobs: 0, bytes: 0 }, []];
    const queue = new JobQueue(tally);
    for (const [id, [step, priority, choice]] of steps.entries()) {
      if (step === 'push') {
        const job = { id, bytes: 3, settings: { priority } };
        queue.push(job);
        model.splice(model.findLastIndex(({ settings }) => settings.priority >= priority) + 1, 0, job);
      } else if (model.length > 0) {
        queue.remove(...model.splice(step === 'shift' ? 0 : choice % model.length, 1));
      }
      assert.equal(queue.first, model[0]);
      assert.deepEqual(tally, { jobs: model.length, bytes: 3 * model.length });
    }
    assert.deepEqual(ids(queue.takeAll()), ids(model));
  };
  fc.assert(fc.property(fc.array(anyStep, { maxLength: 80, size: 'max' }), play), seeded(300));
});

test('priority and age decide between pinned and free jobs too', () => {
  const pool = started(1);
  for (const placement of [
    {},
    {},
    { worker: 1 },
    { keyHash: 5 },
    { priority: 1, worker: 1 },
    { priority: 2 },
    { priority: -1, keyHash: 5 },
    {},
  ]) {
    pool.submit(1, placement);
  }
  assert.deepEqual(finishAll(pool, pool.workers[0]), [1, 6, 5, 2, 3, 4, 8, 7]);
});

test('a pinned job blocks no other', () => {
  const pool = started(2);
  pool.submit(3, { keyHash: 5 });
  pool.submit(3, { worker: 1 });
  const [free] = pool.submit();
  assert.deepEqual(pool.workers[1].jobs, [free]);
});

test('new keys spread over idle workers', () => {
  const pool = started(3);
  for (let keyHash = 0; keyHash < 9; keyHash++) {
    pool.submit(1, { keyHash });
    pool.finish(pool.workers.find(({ jobs }) => jobs.length > 0));
  }
  assert.deepEqual(
    pool.workers.map(({ slot }) => slot.jobs),
    [3, 3, 3],
  );
});

test('a worker that retires of itself gives up the jobs that name it, and one that is dismissed runs them', () => {
  for (const [leave, expected] of [
    [({ tell, workers }) => tell((scheduler) => scheduler.workerRetired(workers[1].slot)), { ran: [2], gone: [3, 4] }],
    [({ tell }) => tell((scheduler) => scheduler.resize(1, 0)), { ran: [2, 3], gone: [4] }],
  ]) {
    const pool = started(2);
    pool.submit(1);
    pool.submit(2, { worker: 2 });
    leave(pool);
    pool.submit(1, { worker: 2 });
    assert.deepEqual({ ran: finishAll(pool, pool.workers[1]), gone: ids(pool.gone).toSorted() }, expected);
    assert.equal(pool.workers[1].slot.state, 'stopping');
  }
});

test('the last worker to retire gets a successor at once, even with nothing to do', () => {
  const pool = simulate({ max: 2 });
  pool.submit();
  pool.ready(pool.workers[0]);
  pool.tell((scheduler) => scheduler.workerRetired(pool.workers[0].slot));
  assert.equal(pool.inState('starting').length, 1);
  pool.ready(pool.workers[1]);
  pool.clock.advance(10_000);
  assert.equal(pool.workers.length, 2);
  assert.equal(pool.workers[1].slot.state, 'stopping');
});

test('a lowered `max` retires the least busy workers, and a raised one grows as the pool always does', () => {
  const pool = started(3, { idle: 3 });
  pool.submit(1);
  pool.tell((scheduler) => scheduler.resize(1, 0));
  assert.deepEqual(
    pool.workers.map(({ slot }) => slot.state),
    ['ready', 'stopping', 'stopping'],
  );
  for (const worker of pool.inState('stopping')) pool.exit(worker);
  pool.submit(9);
  pool.clock.advance(1000);
  assert.equal(pool.workers.length, 3);
  pool.tell((scheduler) => scheduler.resize(4, 0));
  pool.clock.advance(1000);
  assert.deepEqual(
    pool.inState('starting').map(({ startedAt, slot }) => [startedAt, slot.slotNumber]),
    [
      [1000, 2],
      [1100, 3],
      [1200, 4],
    ],
  );
});

test('through any history a key is in one worker at a time and in order, and every job ends once', () => {
  const kinds = [
    'submit',
    'submit',
    'submit',
    'finish',
    'finish',
    'finish',
    'ready',
    'exit',
    'retire',
    'resize',
    'reload',
  ];
  const play = (maxJobs, events) => {
    const [lastSent, ended, submitted] = [new Map(), [], []];
    const pool = started(2, { max: 3, load: 2, startMs: 0, maxJobs }, (decision, worker, job) => {
      if (decision !== 'send') return;
      const { keyHash, worker: wanted = worker.slot.id } = job.settings;
      assert.equal(worker.slot.id, wanted);
      assert.ok(worker.jobs.length < 2 && worker.slot.jobs <= maxJobs);
      if (keyHash === undefined) return;
      const holders = pool.workers.filter(({ jobs }) => jobs.some(({ settings }) => settings.keyHash === keyHash));
      assert.ok(
        holders.every((holder) => holder === worker),
        'a key is in two workers',
      );
      const last = lastSent.get(keyHash);
      if (last?.worker.slot.state === 'ready') assert.equal(worker, last.worker, 'a key moved');
      assert.ok(
        !submitted.some((other) => other.queue && other.settings.keyHash === keyHash && other.id < job.id),
        'overtook',
      );
      lastSent.set(keyHash, { worker });
    });
    const on = (candidates, action) => (choice) =>
      candidates().length > 0 && (action(candidates()[choice % candidates().length]), true);
    const act = {
      submit: (choice) =>
        submitted.push(...pool.submit(1, [{}, { keyHash: choice % 4 }, { worker: 1 + (choice % 5) }][choice % 3])),
      finish: on(
        () => pool.workers.filter(({ jobs }) => jobs.length > 0),
        (worker) => ended.push(pool.finish(worker)),
      ),
      ready: on(() => pool.inState('starting'), pool.ready),
      exit: on(() => pool.inState('ready', 'retiring', 'stopping'), pool.exit),
      stopped: on(() => pool.inState('stopping'), pool.exit),
      retire: on(
        () => pool.inState('ready'),
        ({ slot }) => pool.tell((scheduler) => scheduler.workerRetired(slot)),
      ),
      resize: (choice) => pool.tell((scheduler) => scheduler.resize(1 + (choice % 3), choice % 2)),
      reload() {
        const standbys = pool.scheduler.addStandbys();
        pool.workers.push(...standbys.map((slot) => ({ slot, jobs: [] })));
        pool.tell((scheduler) => scheduler.cutOver(standbys));
      },
    };
    for (const [kind, choice] of events) {
      act[kind](choice);
      assert.ok(pool.inState('starting', 'ready').length <= pool.scheduler.sizes.max, 'over max');
      const places = [...pool.scheduler.workers.all].map(({ slotNumber }) => slotNumber);
      assert.equal(new Set(places).size, places.length, 'two workers share a slot');
    }
    pool.tell((scheduler) => scheduler.setWindingDown(true));
    for (let round = 0; round < 5; round++, pool.clock.advance(30_000))
      while (act.ready(0) || act.finish(0) || act.stopped(0));
    assert.deepEqual(ids([...ended, ...pool.gone]).toSorted(), ids(submitted).toSorted());
    assert.equal(pool.scheduler.workers.all.size, 0);
  };
  const anyEvents = fc.array(fc.tuple(fc.constantFrom(...kinds), fc.nat(59)), { maxLength: 120, size: 'max' });
  fc.assert(fc.property(fc.constantFrom(Infinity, 3), anyEvents, play), seeded(500));
});
