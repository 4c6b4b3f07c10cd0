import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { FIXTURES, range, rejection, testRemote } from '../helpers/harness.js';
import { childrenOf, until, untilDead } from '../helpers/processes.js';
import { freePort, startCable } from '../helpers/servers.js';
import { bodyOf } from '../helpers/source.js';
import { needsSsh, startSshd } from '../helpers/sshd.js';

const testOverSsh = (name, body) => testRemote(name, async (kit) => body(kit, await startSshd(kit)), needsSsh);

testOverSsh('the far end needs only Node and its own modules, and banners do no harm', async (kit, sshd) => {
  const cwd = kit.folder();
  writeFileSync(join(cwd, 'old.cjs'), "exports.id = require('warmfork/worker').workerId;");
  writeFileSync(
    join(cwd, 'work.mjs'),
    `import { emit } from 'warmfork/worker';
    import { id } from './old.cjs';
    export const work = (bytes) => (emit('from', process.env.HOST_NAME), [id(), bytes]);`,
  );
  const events = [];
  const far = kit.template({ command: sshd.command(), execPath: undefined, cwd }).require('./work.mjs');
  assert.equal((await far.ready()).launch, 'spawn');
  const pool = kit.run(far, './work.mjs#work', { onEvent: (...values) => events.push(values) });
  const bytes = randomBytes(5e6);
  assert.deepEqual(await pool.call(bytes), [1, bytes]);
  assert.deepEqual(events, [['from', 'far']]);
});

testOverSsh('paths with any characters stay text, through a shell and without one', async (kit, sshd) => {
  const cwd = join(kit.folder(), `it's $HOME; "x" \`false\` *`);
  mkdirSync(cwd);
  const execPath = join(cwd, 'no de');
  symlinkSync(process.execPath, execPath);
  for (const command of [sshd.command(), ['env']]) {
    const far = kit.template({ command, cwd, execPath, env: { WORD: '$(false)' } });
    far.eval('globalThis.tell = (socket) => socket.end(process.cwd() + process.env.WORD)');
    assert.equal(await text(await far.run({ global: 'tell' })), `${cwd}$(false)`);
  }
});

testOverSsh('a refused login, a closed port and a missing Node each say what is wrong', async (kit, sshd) => {
  const failure = async (options) => {
    const { code, message } = await rejection(kit.pool('echo', {}, options).call());
    assert.equal(code, 'ERR_WORKER_START');
    return message;
  };
  const closedPort = String(await freePort());
  assert.match(await failure({ command: sshd.command('-o', 'PubkeyAuthentication=no') }), /255.*Permission denied/s);
  assert.match(await failure({ command: sshd.command('-p', closedPort) }), /Connection refused/);
  assert.match(await failure({ command: sshd.command(), execPath: 'nodeless' }), /not found.*`nodeless`.*`execPath`/);
});

/** One job spins in a far worker, and another has been sent behind it. */
async function busyPool(kit, sshd, options) {
  const cable = await startCable(kit, sshd.port);
  const log = kit.log();
  const command = sshd.command('-p', String(cable.port));
  const pool = kit.pool('exec', { max: 1, ...options }, { command, heartbeatMs: 250 });
  const spinOnce =
    'const isFirst = !require("fs").existsSync(args[0]); note(args[0], process.pid); if (isFirst) spin()';
  const calls = [pool.call(spinOnce, log.path), pool.call('')].map((call) => call.catch((error) => error));
  const [pid] = await until(() => log.lines().length > 0 && log.lines());
  return { cable, pool, pid: Number(pid), outcomes: Promise.all(calls) };
}

const BREAKS = {
  cut: [({ cable }) => cable.cut(), /lost with its link.*exited with code 255/],
  frozen: [({ cable }) => cable.freeze(), /lost with its link.*no heartbeat for 1000 ms/],
  'killed at this end': [
    (_, sshds) =>
      process.kill(
        childrenOf(process.pid).find((pid) => !sshds.includes(pid)),
        'SIGKILL',
      ),
    /lost with its link.*killed by SIGKILL/,
  ],
};

for (const [how, [breakLink, message]] of Object.entries(BREAKS)) {
  testOverSsh(
    `a link that is ${how} mid-job fails every job sent on it, and the far worker ends`,
    async (kit, sshd) => {
      const sshds = childrenOf(process.pid);
      const busy = await busyPool(kit, sshd);
      breakLink(busy, sshds);
      for (const error of await busy.outcomes) {
        assert.deepEqual([error.code, error.reason, error.pid], ['ERR_WORKER_EXITED', 'link', busy.pid]);
        assert.match(error.message, message);
      }
      assert.equal(await busy.pool.call('return "again"'), 'again');
      await untilDead(busy.pid);
    },
  );
}

testOverSsh('with `retries` the jobs of a lost link run on a new one', async (kit, sshd) => {
  const { cable, outcomes } = await busyPool(kit, sshd, { retries: 1 });
  cable.cut();
  assert.deepEqual(await outcomes, [undefined, undefined]);
});

testOverSsh('a busy far worker ends when the parent is killed', async (kit, sshd) => {
  const step = bodyOf(({ require }) => {
    globalThis.spin = () => {
      require('warmfork/worker').emit(process.pid);
      for (;;);
    };
  });
  const program = kit.program(
    bodyOf(
      ({ command, remote, run, step }) => {
        run(remote({ command }).eval(step), { global: 'spin' }, { onEvent: console.log }).call();
      },
      { command: sshd.command(), step },
    ),
  );
  const pid = await program.report();
  program.child.kill('SIGKILL');
  await untilDead(pid);
});

testOverSsh('more workers than sshd lets log in at once all start', async (kit, sshd) => {
  const pool = kit.pool('pid', { idle: 12, load: 1 }, { command: sshd.command() });
  await pool.ready();
  assert.equal(new Set(await Promise.all(range(12).map(() => pool.call()))).size, 12);
  assert.deepEqual(kit.errors, []);
});

for (const persist of ['no', '1']) {
  testOverSsh(
    `with ControlMaster auto and ControlPersist ${persist}, one worker's end spares the others`,
    async (kit, sshd) => {
      const sharing = ['ControlMaster=auto', `ControlPath=${kit.folder()}/socket`, `ControlPersist=${persist}`];
      const far = kit.template({ command: sshd.command(...sharing.flatMap((setting) => ['-o', setting])) });
      const first = kit.rpc(far, './jobs.js#pid');
      await first.ready();
      const second = kit.rpc(far, './jobs.js#pid');
      const pid = await second.call();
      await first.close();
      assert.deepEqual([await second.call(), kit.errors], [pid, []]);
    },
  );
}

testOverSsh('a job finishes though a supervisor sends SIGTERM to the program and its ssh', async (kit, sshd) => {
  const gate = join(kit.folder(), 'gate');
  const service = kit.program(
    bodyOf(
      async ({ command, cwd, gate, remote, run }) => {
        const far = remote({ command, cwd });
        const pool = run(far, './jobs.js#exec', { onEvent: console.log });
        process.on('SIGTERM', () => (pool.close(), console.log('closing')));
        console.log(await pool.call('emit(1); blockUntil(args[0]); return "finished"', gate));
      },
      { command: sshd.command(), cwd: FIXTURES, gate },
    ),
  );
  await service.report();
  for (const pid of [...childrenOf(service.child.pid), service.child.pid]) process.kill(pid, 'SIGTERM');
  await service.printed(/closing/);
  writeFileSync(gate, '');
  assert.equal((await service.closed).stdout, '1\nclosing\nfinished\n');
});
