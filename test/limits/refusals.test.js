import assert from 'node:assert/strict';
import { remote } from 'warmfork';
import { needsAddon, testForked, testOnce, testRemote } from '../helpers/harness.js';
import { libraryWithoutAddon, portableLibrary } from '../helpers/program.js';
import { bodyOf } from '../helpers/source.js';

const refusal = (message) => ({ code: 'ERR_INVALID_OPTION', message });

testOnce('a wrong limit, user or priority is refused with its option', (kit) => {
  const wrong = [
    [{ limits: { memoryMB: 1 } }, /`limits` has no option `memoryMB`. Did you mean `memoryMb`/],
    [{ limits: { cpuMs: 0 } }, /`cpuMs` must be a number of milliseconds above 0/],
    [{ limits: 200 }, /`limits` must be an object with memoryMb or cpuMs/],
    [{ uid: -1 }, /`uid` must be a number or a name/],
    [{ nice: -5 }, /`nice` must be a whole number from 0 to 19/],
  ];
  for (const [options, message] of wrong) assert.throws(() => kit.pool('echo', options), refusal(message));
  assert.throws(() => kit.pool('echo').with({ limits: { memoryMb: 1 } }), refusal(/give it to run\(\)/));
});

testRemote('a remote pool refuses limits, in `run` and in `with`', (kit) => {
  assert.throws(() => kit.pool('echo', { limits: { memoryMb: 100 } }), refusal(/remote worker cannot enforce/));
  assert.throws(() => kit.pool('echo').with({ limits: { cpuMs: 1 } }), refusal(/remote worker cannot enforce/));
});

testForked('a reload onto a template that cannot enforce the limits fails, and the old workers stay', async (kit) => {
  const pool = kit.run(kit.template(), { global: 'Number' }, { limits: { cpuMs: 1000 } });
  const far = remote({ command: ['env'], execPath: process.execPath });
  kit.after(() => far.close());
  await assert.rejects(pool.reload(far), { code: 'ERR_WORKER_START', message: /`limits` need warmfork's addon/ });
  assert.equal(await pool.call('1'), 1);
});

const REFUSALS = bodyOf(({ run }) => {
  const messageFor = (options) => {
    try {
      void run({ global: 'Number' }, options).close();
    } catch ({ code, message }) {
      return `${code} ${message}`;
    }
  };
  const all = [{ limits: { memoryMb: 100 } }, { limits: { cpuMs: 1 }, execArgv: ['--no-addons'] }, { uid: 1 }];
  console.log(JSON.stringify(all.map(messageFor)));
});

testOnce('without the addon, `run` refuses limits', async (kit) => {
  const [memory, cpu] = await kit.program(REFUSALS, { library: libraryWithoutAddon(kit.folder()) }).report();
  for (const message of [memory, cpu]) assert.match(message, /^ERR_INVALID_OPTION `limits` cannot be enforced here/);
});

testOnce(
  'a program that is not root cannot give a `uid`, but it can give limits',
  async (kit) => {
    const source = `if (process.getuid() === 0) process.setuid(65534); ${REFUSALS}`;
    const [memory, cpu, uid] = await kit.program(source, { library: portableLibrary(kit.folder()), cwd: '/' }).report();
    assert.deepEqual([memory, uid], [null, 'ERR_INVALID_OPTION `uid` and `gid` need a program that runs as root.']);
    assert.match(cpu, /--no-addons forbids it/);
  },
  needsAddon,
);
