import assert from 'node:assert/strict';
import { test } from 'node:test';
import { InFlight } from '../../dist/src/pool/jobs/in-flight.js';
import { VirtualClock } from '../helpers/virtual-clock.js';

function simulate(isAsync) {
  const clock = new VirtualClock();
  const history = [];
  const record = (what) => history.push(`${clock.now()} ${what}`);
  const calls = new InFlight(isAsync, clock, {
    timedOut(job) {
      record(`timeout of ${job.call.id}`);
      calls.giveUp(job.call);
    },
    stalled: (isStalled) => record(isStalled ? 'stalled' : 'free'),
    probe: () => record('probe'),
    stuck() {
      record('killed');
      calls.close();
    },
  });
  function send(timeoutMs = Infinity, graceMs = 500) {
    const job = { settings: { timeoutMs, graceMs } };
    return (job.call = calls.add(job));
  }
  return { clock, calls, history, send };
}

test('time spent behind other jobs does not count', () => {
  const { clock, calls, history, send } = simulate(false);
  for (const { id } of Array.from({ length: 10 }, () => send(300))) {
    calls.started(id);
    clock.advance(299);
    calls.finished(id);
  }
  assert.deepEqual([history, clock.pending], [[], 0]);
});

test('a job that runs past its time stalls its worker, which is killed after the grace', () => {
  const { clock, calls, history, send } = simulate(false);
  const call = send(300);
  clock.advance(20);
  calls.started(call.id);
  clock.advance(10_000);
  assert.deepEqual(history, ['320 timeout of 1', '320 stalled', '820 killed']);
});

test('a job that stops within its grace frees its worker', () => {
  const { clock, calls, history, send } = simulate(false);
  calls.started(send(300).id);
  clock.advance(799);
  assert.equal(calls.finished(1).job, undefined);
  clock.advance(10_000);
  assert.deepEqual(history, ['300 timeout of 1', '300 stalled', '799 free']);
});

test('a worker that never even starts a job is ended all the same', () => {
  const { clock, history, send } = simulate(false);
  send(300);
  clock.advance(10_000);
  assert.deepEqual(history, ['300 timeout of 1', '300 stalled', '800 killed']);
});

test('giving up a job that waits behind another does not endanger the one that runs', () => {
  const { clock, calls, history, send } = simulate(false);
  calls.started(send().id);
  calls.giveUp(send());
  clock.advance(10_000);
  calls.finished(1);
  calls.skipped(2);
  clock.advance(10_000);
  assert.deepEqual(history, ['10000 stalled', '10000 free']);
});

test('with `async`, a worker that answers is killed only once its other jobs have ended', () => {
  const { clock, calls, history, send } = simulate(true);
  calls.started(send(100).id);
  calls.started(send().id);
  for (let second = 0; second < 5; second++) {
    clock.advance(1000);
    calls.heard();
  }
  calls.finished(2);
  assert.deepEqual(history, [
    '100 timeout of 1',
    '100 stalled',
    '600 probe',
    '2600 probe',
    '4600 probe',
    '5000 killed',
  ]);
});

test('with `async`, a worker that does not answer is killed with its other jobs', () => {
  const { clock, calls, history, send } = simulate(true);
  calls.started(send().id);
  calls.started(send(100).id);
  clock.advance(60_000);
  assert.deepEqual(history, ['100 timeout of 2', '100 stalled', '600 probe', '2600 killed']);
  assert.equal(clock.pending, 0);
});

test('a worker that never gets to a call that was taken back is stuck', () => {
  const { clock, calls, history, send } = simulate(false);
  calls.started(send().id);
  calls.takeBack(send());
  calls.finished(1);
  clock.advance(10_000);
  assert.deepEqual(history, ['0 stalled', '2000 killed']);
});

test("with `async`, a job is not charged for another's synchronous work, yet a frozen worker times it out", () => {
  const { clock, calls, history, send } = simulate(true);
  calls.started(send().id);
  send(300);
  clock.advance(60_000);
  calls.finished(1);
  clock.advance(300);
  assert.deepEqual(history, ['60300 timeout of 2', '60300 stalled']);
});

test('with `async`, aborting a job that has not started does not endanger one that blocks the worker', () => {
  const { clock, calls, history, send } = simulate(true);
  calls.started(send().id);
  calls.giveUp(send(Infinity, 0), 'abort');
  clock.advance(60_000);
  calls.finished(1);
  clock.advance(1);
  calls.skipped(2);
  clock.advance(60_000);
  assert.deepEqual(history, ['0 stalled', '60001 free']);
});

test('the grace of an aborted job counts from its start, if it starts after all', () => {
  const { clock, calls, history, send } = simulate(false);
  calls.giveUp(send(Infinity, 0), 'abort');
  clock.advance(100);
  calls.started(1);
  clock.advance(10_000);
  assert.deepEqual(history, ['0 stalled', '100 killed']);
});

/** Tells of the same traffic every 10 ms. */
function keepUp({ clock, calls }, ms, ...transfers) {
  for (let time = 0; time < ms; time += 10) {
    for (const transfer of transfers) calls.transfers.note(transfer);
    clock.advance(10);
  }
}

test('a job does not time out while its arguments or its result are crossing, unless that stops', () => {
  for (const [transfer, expected] of [
    ['sentPiece', '5290 timeout of 1'],
    ['gotPiece', '6025 timeout of 1'],
  ]) {
    const simulation = simulate(false);
    const { id } = simulation.send(300);
    if (transfer === 'gotPiece') simulation.calls.started(id);
    keepUp(simulation, 5000, transfer);
    simulation.clock.advance(10_000);
    assert.equal(simulation.history[0], expected);
  }
});

test('a job that emits without end times out a second late', () => {
  for (const transfers of [['gotFlood'], ['gotPiece', 'gotWhole', 'gotPiece']]) {
    const simulation = simulate(false);
    simulation.calls.started(simulation.send(300).id);
    keepUp(simulation, 5000, ...transfers);
    assert.equal(simulation.history[0], '1300 timeout of 1');
  }
});

test('news of a call that is unknown or out of turn is a protocol error', () => {
  const { calls, send } = simulate(false);
  send();
  send();
  for (const tell of [() => calls.started(2), () => calls.finished(1), () => calls.skipped(9)]) {
    assert.throws(tell, { code: 'ERR_PROTOCOL' });
  }
});
