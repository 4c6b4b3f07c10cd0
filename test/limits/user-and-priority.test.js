import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { getPriority } from 'node:os';
import { needsAddon, rejection, testBoth, testEveryLauncher, testEveryWire } from '../helpers/harness.js';
import { untilDead } from '../helpers/processes.js';
import { bodyOf } from '../helpers/source.js';

const needsRoot = process.getuid?.() === 0 ? {} : { skip: 'it needs root' };
const idOfNobody = (flag) => Number(execFileSync('id', [flag, 'nobody']));

/** The worker's functions are made by a step, since the other user may not be able to read the fixtures. */
const STEP = bodyOf(({ require }) => {
  const { readdirSync, readFileSync } = require('node:fs');
  const seen = [];
  const field = (status, name) => new RegExp(`^${name}:(.*)`, 'm').exec(status)[1].trim().replaceAll(/\s+/g, ' ');
  globalThis[Symbol.for('warmfork.context.v1')].afterFork(() => seen.push(process.geteuid()));
  globalThis.init = () => seen.push(process.geteuid());
  globalThis.describe = () => {
    const threads = readdirSync('/proc/self/task').map((id) => readFileSync(`/proc/self/task/${id}/status`, 'utf8'));
    const ids = new Set(threads.map((status) => ['Uid', 'Gid', 'Groups'].map((name) => field(status, name)).join('|')));
    try {
      process.setuid(0);
    } catch ({ code }) {
      seen.push(code);
    }
    return { seen, ids: [...ids] };
  };
  globalThis.work = (what) => {
    while (what === 'spin');
    return what === 'hog' ? Buffer.alloc(2 ** 29, 1).length : process.pid;
  };
});

const poolOf = (kit, name, options) => kit.run(kit.template().eval(STEP), { global: name }, { max: 1, ...options });

testEveryWire(
  '`uid` and `gid` apply to every thread before `afterFork` and `init`, with no other group and no way back',
  async (kit) => {
    const [uid, gid] = [idOfNobody('-u'), idOfNobody('-g')];
    const fourTimes = (id) => Array(4).fill(id).join(' ');
    for (const [options, group] of [
      [{ uid: 'nobody' }, gid],
      [{ uid, gid: 4321 }, 4321],
    ]) {
      assert.deepEqual(await poolOf(kit, 'describe', { ...options, init: { global: 'init' } }).call(), {
        seen: [uid, uid, 'EPERM'],
        ids: [`${fourTimes(uid)}|${fourTimes(group)}|`],
      });
    }
  },
  needsRoot,
);

testBoth(
  'an unknown user, and one whose group is unknown, fail the start',
  async (kit) => {
    const code = 'ERR_WORKER_START';
    await assert.rejects(poolOf(kit, 'work', { uid: 'no such user' }).call(), { code, message: /no such user/ });
    await assert.rejects(poolOf(kit, 'work', { uid: 987_654 }).call(), { code, message: /Give `gid` too/ });
  },
  needsRoot,
);

testEveryLauncher(
  'timeouts, `kill` and both limits end a worker of another user with a low priority',
  async (kit) => {
    const pool = poolOf(kit, 'work', { uid: 'nobody', nice: 1, graceMs: 0, limits: { memoryMb: 100 } });
    assert.equal((await rejection(pool.call('hog'))).limit, 'memory');
    assert.equal((await rejection(pool.with({ limits: { cpuMs: 20 } }).call('spin'))).limit, 'cpu');
    const pid = await pool.call();
    assert.equal((await rejection(pool.with({ timeoutMs: 50 }).call('spin'))).code, 'ERR_JOB_TIMEOUT');
    await untilDead(pid);
    const next = await pool.call();
    pool.kill(pool.stats().workers.find((worker) => worker.pid === next).id);
    await untilDead(next);
  },
  needsRoot.skip ? needsRoot : needsAddon,
);

testEveryLauncher(
  'a busy worker of another user ends with its parent',
  async (kit) => {
    const source = bodyOf(async ({ jobs, run }) => {
      const pool = run(jobs(), './jobs.js#exec', { uid: 'nobody', max: 1 });
      console.log(await pool.call('return process.pid'));
      await pool.call('spin()');
    });
    const program = kit.program(source);
    const pid = await program.report();
    program.child.kill('SIGKILL');
    await untilDead(pid);
  },
  needsRoot,
);

testEveryWire(
  '`nice` lowers the priority of every thread, also of those that start later',
  async (kit) => {
    const job = `await require('fs/promises').readdir('/');
      return [...new Set(require('fs').readdirSync('/proc/self/task').map((id) => require('os').getPriority(+id)))]`;
    assert.deepEqual(await kit.pool('exec', { nice: 1 }).call(job), [Math.min(19, getPriority() + 1)]);
  },
  process.platform === 'linux' ? {} : { skip: 'it reads /proc' },
);
