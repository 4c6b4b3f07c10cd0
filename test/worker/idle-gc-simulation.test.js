import assert from 'node:assert/strict';
import { test } from 'node:test';
import { IdleGc } from '../../dist/worker-runtime/worker/idle-gc.js';
import { VirtualClock } from '../helpers/virtual-clock.js';

function simulate() {
  const worker = { clock: new VirtualClock(), megabytes: 500, buffersMb: 0, collections: 0, keepers: 0 };
  worker.afterCollection = { megabytes: 500, buffersMb: 0 };
  const heap = {
    bytes: () => worker.megabytes * 2 ** 20,
    newBufferBytes: () => worker.buffersMb * 2 ** 20,
    markBuffersOld: () => (worker.buffersMb = 0),
    startCollecting() {
      worker.collections++;
      if (worker.keepers === 0 || !worker.isDataInCode) Object.assign(worker, worker.afterCollection);
    },
    keepOptimizedCode: () => (worker.keepers++, () => worker.keepers--),
  };
  const idleGc = new IdleGc(heap, worker.clock);
  worker.runJob = (growthMb, ms = 0) => {
    idleGc.jobStarts();
    worker.megabytes += growthMb;
    worker.clock.advance(ms);
    idleGc.jobEnded();
  };
  return worker;
}

test('a worker collects once it has grown much and then been idle for a second, and keeps no timer', () => {
  const worker = simulate();
  worker.runJob(40);
  worker.clock.advance(5000);
  assert.equal(worker.collections, 0);
  worker.runJob(40);
  worker.clock.advance(999);
  assert.equal(worker.collections, 0);
  worker.clock.advance(1);
  assert.equal(worker.collections, 1);
  worker.clock.advance(3000);
  assert.deepEqual([worker.collections, worker.keepers, worker.clock.pending], [1, 1, 0]);
});

test('a worker does not collect during a job, or between jobs that keep coming', () => {
  const worker = simulate();
  for (let job = 0; job < 20; job++) {
    worker.runJob(100, job === 10 ? 5000 : 0);
    worker.clock.advance(900);
  }
  assert.equal(worker.collections, 0);
  worker.clock.advance(2000);
  assert.equal(worker.collections, 1);
});

test('what survives a collection is not taken for garbage again', () => {
  const worker = simulate();
  worker.afterCollection = {};
  worker.buffersMb = 100;
  const collections = [200, 1, 1].map((growthMb) => {
    worker.runJob(growthMb);
    worker.clock.advance(5000);
    return worker.collections;
  });
  assert.deepEqual(collections, [2, 2, 2]);
});

test('optimized code is kept while a worker is idle, and not while it works', () => {
  const worker = simulate();
  for (let round = 0; round < 3; round++) {
    worker.runJob(1);
    assert.equal(worker.keepers, 0);
    worker.clock.advance(5000);
    assert.equal(worker.keepers, 1);
  }
});

test('an idle worker collects once the shared buffers that it was sent add up', () => {
  const worker = simulate();
  const collections = [10, 10, 10, 10].map((megabytes) => {
    worker.runJob(0);
    worker.buffersMb += megabytes;
    worker.clock.advance(5000);
    return worker.collections;
  });
  assert.deepEqual(collections, [0, 1, 1, 2]);
});

test('memory that only the kept code holds is freed by a second collection', () => {
  const worker = simulate();
  worker.isDataInCode = true;
  worker.runJob(100);
  worker.clock.advance(5000);
  assert.deepEqual([worker.collections, worker.megabytes, worker.keepers], [2, 500, 0]);
});
