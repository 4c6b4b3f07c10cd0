import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Queue, task } from 'warmfork/flow';
import { stage } from '../helpers/flow.js';
import { rejection, testBoth, testEveryWire } from '../helpers/harness.js';
import { isAlive, until, untilDead } from '../helpers/processes.js';
import { bodyOf } from '../helpers/source.js';

const FLOW = `import { task } from ${JSON.stringify(import.meta.resolve('warmfork/flow'))};`;

const start = (kit, code, ...args) => task(kit.template(), stage('exec'), code, ...args);

testEveryWire('a task runs in a process of its own, reports progress, and is gone when it is joined', async (kit) => {
  const progress = [];
  const one = start(kit, 'emit(50, "%"); emit(100, "%"); return [process.pid, args[0] + args[1]]', 1, 2);
  one.on('progress', (...values) => progress.push(values.join('')));
  assert.deepEqual([one.running, one.error], [true, undefined]);
  assert.deepEqual(await one.join(), [one.pid, 3]);
  assert.deepEqual([progress, one.running, one.error, isAlive(one.pid)], [['50%', '100%'], false, undefined, false]);
  assert.deepEqual([(await one.join())[1], one.kill()], [3, false]);
});

testBoth('the list has the tasks that are neither joined nor detached', async (kit) => {
  const [failing, stuck, detached] = [start(kit, 'throw new URIError("no")'), start(kit, 'spin()'), start(kit, '')];
  const detachedEnd = once(detached.detach(), 'end');
  const [outcome] = await once(failing, 'end');
  assert.deepEqual(
    task.list().map(({ id, running }) => [id - failing.id, running]),
    [
      [0, false],
      [1, true],
    ],
  );
  assert.ok(failing.error instanceof URIError && outcome.reason === failing.error);
  assert.equal(await rejection(failing.join()), failing.error);
  assert.throws(() => failing.detach(), /has been joined/);
  assert.match((await rejection(detached.join())).message, /has been detached/);
  stuck.kill();
  await Promise.all([rejection(stuck.join()), detachedEnd]);
  assert.deepEqual(task.list(), []);
});

testBoth('kill ends a task whether or not it has started, or reaches its handler', async (kit) => {
  const [early, busy] = [start(kit, 'spin()'), start(kit, 'emit(); spin()')];
  assert.throws(() => early.kill('SIGNOPE'), { code: 'ERR_INVALID_OPTION' });
  assert.equal(early.kill(), true);
  await once(busy, 'progress');
  busy.kill('SIGKILL');
  const errors = await Promise.all([early, busy].map((one) => rejection(one.join())));
  assert.deepEqual(
    errors.map(({ code, signal }) => `${code} ${signal}`),
    ['ERR_WORKER_EXITED SIGTERM', 'ERR_WORKER_EXITED SIGKILL'],
  );

  const polite = start(kit, 'return new Promise((resolve) => { process.on("SIGHUP", resolve); emit(); })');
  await once(polite, 'progress');
  polite.kill('SIGHUP');
  assert.deepEqual([await polite.join(), kit.warnings], ['SIGHUP', []]);
});

testBoth('task.with gives a task a queue, a signal and a time limit', async (kit) => {
  const [warm, queue, controller] = [kit.template(), new Queue(['item']), new AbortController()];
  const run = (options, code) => task.with(options)(warm, stage('exec'), code);
  assert.equal(await run({ expose: queue.share('q') }, 'return sharedQueue("q").dequeue()').join(), 'item');
  assert.equal((await rejection(run({ timeoutMs: 20 }, 'spin()').join())).code, 'ERR_JOB_TIMEOUT');
  const aborted = run({ signal: controller.signal }, 'emit(); spin()').on('progress', () => controller.abort());
  assert.deepEqual([(await rejection(aborted.join())).code, isAlive(aborted.pid)], ['ABORT_ERR', false]);
  assert.equal((await rejection(task(warm, stage('missing')).join())).code, 'ERR_WORKER_START');
  assert.deepEqual(kit.warnings, []);
});

testBoth('a task keeps the program alive unless it is detached, and then ends with it', async (kit) => {
  const program = kit.program(
    FLOW +
      bodyOf(({ jobs, task }) => {
        const warm = jobs();
        const endless = task(warm, './jobs.js#exec', 'emit(); spin()');
        endless.on('progress', () => {
          console.log(endless.detach().pid);
          task(warm, './jobs.js#exec', 'await sleep(50); console.log("waited for")').on('end', () => {
            task(warm, './jobs.js#exec', 'spin()').detach();
          });
        });
      }),
  );
  const pid = await program.report();
  assert.deepEqual(await program.closed, { code: 0, signal: null, stdout: `${pid}\nwaited for\n`, stderr: '' });
  await untilDead(pid);
});

testBoth('a failure that nobody joins or looks at is a warning', async (kit) => {
  const detached = start(kit, 'throw new Error("detached")').detach();
  await until(() => !detached.running);
  assert.match(kit.warnings.join(), /Task \d+ failed, and was not joined: detached/);
  const { code, stderr } = await kit.program(`${FLOW} task(jobs(), './jobs.js#exec', 'throw new Error("lost")');`)
    .closed;
  assert.equal(code, 0);
  assert.match(stderr, /Task 1 failed, and was not joined: lost/);
});
