// Each stage of a worker's life × each way to go wrong × each launcher. Every cell checks the error, that nothing else
// is lost, and that the pool works again once the cause is gone.
import assert from 'node:assert/strict';
import { rmSync, writeFileSync } from 'node:fs';
import { QUIET, rejection, testEveryWire } from '../helpers/harness.js';
import { until, untilDead } from '../helpers/processes.js';

const DEATHS = {
  exit: { reason: 'exit', exitCode: 7, signal: null },
  SIGKILL: { reason: 'signal', exitCode: null, signal: 'SIGKILL' },
  segfault: { reason: 'signal', exitCode: null, signal: 'SIGSEGV' },
};

function assertDeath(error, way) {
  const { code, reason, exitCode, signal } = error;
  assert.deepEqual({ code, reason, exitCode, signal }, { code: 'ERR_WORKER_EXITED', ...DEATHS[way] });
}

function setUp(kit, stage, way, readyTimeoutMs) {
  const armed = kit.log();
  writeFileSync(armed.path, '');
  const env = { ...process.env, STAGE: stage, WAY: way, ARMED: armed.path };
  // Only this cell has an uncaught error for Node to print. The others keep the default `stdio`.
  const output = stage === 'idle' && way === 'throw' ? QUIET : {};
  const warm = kit
    .template({ env, readyTimeoutMs, ...output })
    .warm('./mishap.js#step')
    .eval('const { at } = await import("./mishap.js"); require("warmfork/worker").afterFork(() => at("start"))');
  const hooks = { init: './mishap.js#init', done: './mishap.js#done' };
  const pool = kit.run(warm, './mishap.js#job', { max: 1, load: 3, graceMs: way === 'hang' ? 200 : 5000, ...hooks });
  return { pool, warm, victims: () => armed.lines().map(Number), disarm: () => rmSync(armed.path) };
}

const limitFor = (way) => ({ timeoutMs: way === 'hang' ? 1000 : Infinity });

async function failsToStart(kit, stage, way) {
  const { pool, victims, disarm } = setUp(kit, stage, way, way === 'hang' ? 3000 : undefined);
  const errors = await Promise.all([pool.call(1), pool.call(2), pool.ready()].map(rejection));
  for (const { code, cause } of errors) {
    assert.equal(code, 'ERR_WORKER_START');
    if (way === 'throw') assert.equal(cause.message, 'thrown on purpose');
    else if (way === 'hang') assert.equal(cause.code, 'ETIMEDOUT');
    else assertDeath(cause, way);
  }
  if (stage === 'template step') assert.match(errors[0].message, /step 1, warm\('\.\/mishap\.js#step'\)/);
  assert.ok(victims().length > 0);
  await untilDead(...victims());
  disarm();
  assert.equal(await pool.call(3), 3);
}

async function failsOneJob(kit, stage, way) {
  const { pool, victims } = setUp(kit, stage, way);
  const victim = () => pool.with(limitFor(way)).call('victim', { tripwire: 1 });
  const [before, error, ...after] = await Promise.all([pool.call(1), rejection(victim()), pool.call(2), pool.call(3)]);
  assert.deepEqual([before, after, victims().length, kit.errors], [1, [2, 3], 1, []]);
  if (way === 'hang') {
    assert.equal(error.code, 'ERR_JOB_TIMEOUT');
  } else if (way === 'throw') {
    assert.equal(error.code, stage === 'running' ? undefined : 'ERR_SERIALIZE');
    assert.equal((error.cause ?? error).message, 'thrown on purpose');
  } else {
    assertDeath(error, way);
    assert.equal(error.pid, victims()[0]);
  }
  if (way !== 'throw') await untilDead(...victims());
}

async function failsWhileIdle(kit, stage, way) {
  const { pool, victims } = setUp(kit, stage, way);
  assert.deepEqual(await pool.call('victim'), { result: 'victim' });
  await until(() => victims().length > 0);
  if (way === 'hang') {
    // Only a deadline can tell a hung worker from a slow one.
    const [error, next] = await Promise.all([rejection(pool.with(limitFor(way)).call(1)), pool.call(2)]);
    assert.deepEqual([error.code, next], ['ERR_JOB_TIMEOUT', 2]);
    return untilDead(...victims());
  }
  assert.equal(await pool.call(1), 1);
  assert.equal(kit.errors.length, 1);
  if (way === 'throw')
    assert.deepEqual([kit.errors[0].reason, kit.errors[0].cause.message], ['uncaught', 'thrown on purpose']);
  else assertDeath(kit.errors[0], way);
}

async function failsInDone(kit, stage, way) {
  const { pool, victims } = setUp(kit, stage, way);
  const result = pool.call(1);
  await pool.close();
  assert.deepEqual([await result, pool.stats().workers, kit.errors.length], [1, [], 1]);
  await untilDead(...victims());
  const [error] = kit.errors;
  if (way === 'throw') assert.equal(error.cause.message, 'thrown on purpose');
  else if (way === 'hang') assert.match(error.message, /SIGKILL while stopping.*graceMs/);
  else assertDeath(error, way);
}

const STAGES = {
  'template step': failsToStart,
  start: failsToStart,
  init: failsToStart,
  'receiving arguments': failsOneJob,
  running: failsOneJob,
  'sending the result': failsOneJob,
  idle: failsWhileIdle,
  done: failsInDone,
};

for (const [stage, check] of Object.entries(STAGES)) {
  for (const way of ['throw', 'exit', 'SIGKILL', 'segfault', 'hang']) {
    testEveryWire(`${stage} × ${way}`, (kit) => check(kit, stage, way));
  }
}
