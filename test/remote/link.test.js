// What holds of any link. The pool's own tests also run over one, as their [remote] variants.
import assert from 'node:assert/strict';
import { getEventListeners, once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { remote } from 'warmfork';
import { FIXTURES, needsAddon, range, rejection, testRemote } from '../helpers/harness.js';
import { statOf, until, untilDead } from '../helpers/processes.js';
import { bodyOf } from '../helpers/source.js';

const FAR = JSON.stringify({ command: ['env'], execPath: process.execPath, cwd: FIXTURES });

async function startFailure(kit, options) {
  const { code, message } = await rejection(kit.template(options).ready());
  assert.equal(code, 'ERR_WORKER_START');
  return message;
}

function script(kit, body) {
  const path = join(kit.folder(), 'script');
  writeFileSync(path, `#!/bin/sh\n${body}`, { mode: 0o755 });
  return path;
}

testRemote('whatever a far worker prints comes out here, all of it, and the channel is unharmed', async (kit) => {
  const job = `console.log('log'); console.error('error'); require('fs').writeSync(1, 'raw\\n');
    require('child_process').execSync('echo child', { stdio: 'inherit' });
    process.stdout.write('x'.repeat(3e6)); return 'result'`;
  const program = kit.program(
    `console.error(await run(remote(${FAR}), './jobs.js#exec').call(${JSON.stringify(job)}))`,
  );
  const { code, stdout, stderr } = await program.closed;
  assert.equal(code, 0);
  assert.ok(stdout === `log\nraw\nchild\n${'x'.repeat(3e6)}`, `${stdout.length}: ${stdout.slice(0, 20)}`);
  assert.deepEqual(stderr.split('\n').toSorted(), ['', 'error', 'result']);
});

testRemote('a worker or a parent that is only busy does not lose the link', async (kit) => {
  const pool = kit.pool('exec', { max: 1 }, { heartbeatMs: 250 });
  const pid = await pool.call('spin(1600); return process.pid');
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1600);
  assert.equal(await pool.call('await sleep(300); return process.pid'), pid);
});

testRemote('a busy worker ends when its relay is killed', async (kit) => {
  const pool = kit.pool('exec', { max: 1, onEvent: (pid) => process.kill(statOf(pid).ppid, 'SIGKILL') });
  const { reason, pid } = await rejection(pool.call('emit(process.pid); spin()'));
  assert.equal(reason, 'link');
  await untilDead(pid);
});

testRemote("a far worker's flags are its own, and what it forks is an ordinary Node", async (kit) => {
  const pool = kit.pool('exec', {}, { execArgv: ['--max-old-space-size=64'] });
  const probe = `const strays = ['module', '__filename', 'fs', 'path'].filter((name) => name in globalThis);
    return [process.execArgv, strays, require('fs').existsSync(process.argv[1]), typeof crypto.subtle]`;
  assert.deepEqual(await pool.call(probe), [['--max-old-space-size=64'], [], true, 'object']);
  assert.equal((await rejection(pool.call('for (const all = []; ; ) all.push([all.length])'))).reason, 'oom');
});

testRemote('`command` may be a function, which is called for each worker', async (kit) => {
  let count = 0;
  const pool = kit.pool('exec', { idle: 3, load: 1 }, { command: async () => ['env', `HOST_NAME=${++count}`] });
  await pool.ready();
  const hosts = await Promise.all(range(3).map(() => pool.call('return process.env.HOST_NAME')));
  assert.deepEqual(hosts.toSorted(), ['1', '2', '3']);
});

testRemote('a Node that is too old is named, whether or not it can run the greeting', async (kit) => {
  const answering = script(kit, 'echo warmfork-link v18.20.4; cat >/dev/null');
  assert.match(await startFailure(kit, { execPath: answering }), /Node v18.20.4, which is too old.*20.19/);
  const refusing = script(kit, 'echo "node: bad option: $1" >&2; exit 9');
  const message = await startFailure(kit, { execPath: refusing });
  assert.match(message, /too old.*`execPath`/);
  assert.ok(message.length < 400, 'it does not repeat the whole flag');
});

testRemote('every other way to fail to start says what to check', async (kit) => {
  for (const [options, message] of [
    [{ command: ['no-such-ssh'] }, /`no-such-ssh` could not be started.*ENOENT.*Check `command`/],
    [{ execPath: '/no/node' }, /Node was not found at the far end as `\/no\/node`/],
    [{ cwd: '/no/folder' }, /`cwd` \(\/no\/folder\) is a folder at the far end/],
    [{ cwd: process.execPath }, /ENOTDIR.*is a folder at the far end/],
    [{ execPath: script(kit, "printf 'warmfork-link v22.12.0\\r\\n'; cat") }, /gives the far end a terminal/],
    [{ execArgv: ['--no-such-flag-here'] }, /exited with code 9.*`execArgv`/],
    [{ command: [script(kit, 'echo Password: >&2; sleep 60')], readyTimeoutMs: 500 }, /within 500 ms.*Password:/],
    [{ command: () => new Promise(() => {}), readyTimeoutMs: 10 }, /`command` function gave no answer/],
    [{ command: () => 'ssh host' }, /must give an array/],
    [{ command: () => assert.fail('no host is free') }, /no host is free/],
  ]) {
    assert.match(await startFailure(kit, options), message);
  }
  const { message } = await rejection(kit.template().require('./nope.js').ready());
  assert.match(message, /step 1.*far end's working directory; the `cwd` option/s);
});

testRemote('a pool that is destroyed while its command hangs leaves nothing', async (kit) => {
  const pool = kit.pool('echo', {}, { command: [script(kit, 'sleep 60')] });
  const call = rejection(pool.call());
  await new Promise(setImmediate);
  await pool.destroy();
  assert.equal((await call).code, 'ERR_POOL_CLOSED');
});

// The noise follows the first frame. Beside the greeting it could pass for a banner.
testRemote('bytes that get into the link end that worker with ERR_PROTOCOL', async (kit) => {
  const pool = kit.pool(
    'exec',
    { max: 1 },
    { command: [script(kit, '"$@" | { head -n 1; head -c 12; echo noise; cat; }')] },
  );
  const { code, cause } = await rejection(pool.call(''));
  assert.deepEqual([code, cause.code], ['ERR_WORKER_START', 'ERR_PROTOCOL']);
});

testRemote('handles and wrong options are refused at once', (kit) => {
  const refuses = (action, message) => assert.throws(action, { code: 'ERR_INVALID_OPTION', message });
  refuses(() => kit.template().sendHandle(1), /remote template takes no handles/);
  refuses(() => remote({}), /needs `command`/);
  refuses(() => remote({ command: 'ssh host' }), /`command` must be an array/);
  refuses(() => remote({ command: ['ssh', 'host'], execPath: '-oProxyCommand=x' }), /`execPath` must be/);
  refuses(() => remote({ command: ['ssh'], heartbeat: 1 }), /`heartbeatMs`/);
});

testRemote("a far worker is held up by a slow reader of the parent's output", async (kit) => {
  const log = kit.log();
  const job = bodyOf(async ({ args, note }) => {
    for (let count = 1; count <= 40; count++) {
      const timer = setTimeout(() => note(args[0], count), 300);
      await new Promise((resolve) => process.stdout.write(Buffer.alloc(2 ** 20, 'line\n'), resolve));
      clearTimeout(timer);
    }
  });
  const call = `call(${JSON.stringify(job)}, ${JSON.stringify(log.path)})`;
  const program = kit.program(`await run(remote(${FAR}), './jobs.js#exec').${call}`);
  program.child.stdout.pause();
  const [heldAt] = await until(() => log.lines().length > 0 && log.lines());
  assert.ok(Number(heldAt) < 5);
  program.child.stdout.resume();
  assert.equal((await program.closed).stdout.length, 40 * 2 ** 20);
});

testRemote('the socket of `run` fails when its link is lost', async (kit) => {
  const socket = await kit.template().run('./programs.js#echo');
  process.kill(statOf(socket.pid).ppid, 'SIGKILL');
  const [{ code, reason }] = await once(socket, 'error');
  assert.deepEqual([code, reason], ['ERR_WORKER_EXITED', 'link']);
});

testRemote(
  'closing a template ends the trial of its `ready`, and closing one of its pools does not wait for that',
  async (kit) => {
    const far = kit.template({ command: [script(kit, 'sleep 600')], readyTimeoutMs: Infinity });
    const ready = rejection(far.ready());
    await kit.run(far, './jobs.js#echo').close();
    await far.close();
    assert.match((await ready).message, /has been closed/);
  },
);

for (const ending of ['process.exit()', "process.kill(process.pid, 'SIGKILL')"]) {
  testRemote(
    `a command that ignores its stdin does not outlive ${ending}`,
    async (kit) => {
      const log = kit.log();
      const command = [script(kit, `echo $$ >${log.path}; exec sleep 600`)];
      const program = kit.program(`
      void remote(${JSON.stringify({ command })}).ready();
      process.on('SIGUSR2', () => ${ending});`);
      const [pid] = await until(() => log.lines().length > 0 && log.lines());
      program.child.kill('SIGUSR2');
      await untilDead(Number(pid));
    },
    needsAddon,
  );
}

testRemote('closing a template ends a ready() that began before its last step', async (kit) => {
  const log = kit.log();
  const far = kit.template().eval(`require('fs').appendFileSync(args[0], process.pid + '\\n'); for (;;);`, log.path);
  const failure = rejection(far.ready());
  const pid = Number(await until(() => log.lines()[0]));
  await far.require('./jobs.js').require('./counter.js').close();
  assert.match((await failure).message, /has been closed/);
  await untilDead(pid);
});

testRemote('a worker starts without waiting for a heartbeat', async (kit) => {
  assert.equal(await kit.pool('echo', {}, { heartbeatMs: 1e6, readyTimeoutMs: 20_000 }).call(1), 1);
});

testRemote('a `ready()` that fails again and again leaves no listener behind', async (kit) => {
  const added = kit.t.mock.method(AbortSignal.prototype, 'addEventListener');
  const far = kit.template({ command: ['false'] });
  for (let attempt = 0; attempt < 3; attempt++) await assert.rejects(far.ready(), { code: 'ERR_WORKER_START' });
  const left = added.mock.calls.flatMap((call) => getEventListeners(call.this, 'abort'));
  assert.deepEqual([added.mock.callCount() > 0, left], [true, []]);
});
