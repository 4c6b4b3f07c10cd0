import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { FIXTURES, testEveryLauncher, testOnce } from '../helpers/harness.js';
import { isAlive, startedProcesses, until, untilDead } from '../helpers/processes.js';
import { libraryWithoutAddon, watch, withPrelude } from '../helpers/program.js';

const nothingLeft = () => until(() => startedProcesses().length === 0, 'every process to end');

/** Also as it is where no addon fits, and a thread stands in for the kernel. */
function testWithAndWithoutAddon(name, body) {
  testEveryLauncher(name, (kit) => body(kit, {}));
  testOnce(`${name} [no addon]`, (kit) => body(kit, { library: libraryWithoutAddon(kit.folder()) }));
}

const BUSY_WORKER = `
  const warm = jobs();
  const pool = run(warm, './jobs.js#exec', { idle: 2, onEvent: (...pids) => onBusy(pids) });
  const busy = new Promise((resolve) => (globalThis.onBusy = resolve));
  pool.call('emit(process.pid, require("child_process").spawn("sleep", ["600"]).pid); for (;;);');
  const pids = [...(await busy), (await warm.ready()).pid];
`;

const ENDINGS = {
  SIGKILL: 'process.kill(process.pid, "SIGKILL")',
  SIGTERM: 'process.kill(process.pid, "SIGTERM")',
  'process.exit()': 'process.exit()',
  'an uncaught error': 'throw new Error("uncaught")',
  "SIGKILL after its template's": 'process.kill(pids[2], "SIGKILL"); process.kill(process.pid, "SIGKILL")',
};

for (const [name, ending] of Object.entries(ENDINGS)) {
  testWithAndWithoutAddon(
    `a parent that ends by ${name} leaves no busy worker, nor what that started`,
    async (kit, options) => {
      const program = kit.program(`${BUSY_WORKER} console.log(JSON.stringify(pids)); ${ending}`, options);
      assert.equal((await program.report()).length, 3);
      await program.closed;
      await nothingLeft();
    },
  );
}

testWithAndWithoutAddon('a template that spins in a step ends with the parent', async (kit, options) => {
  const program = kit.program('await jobs().eval("console.log(process.pid); for (;;);").ready()', options);
  const pid = await program.report();
  program.child.kill('SIGKILL');
  await untilDead(pid);
});

testWithAndWithoutAddon('what a worker started ends with that worker, unless it is detached', async (kit, options) => {
  const program = kit.program(
    `
    const pool = run(jobs(), './jobs.js#exec');
    const start = 'return require("child_process").spawn("sleep", ["600"], { detached: args[0], stdio: "ignore" }).pid';
    const pids = [await pool.call(start, false), await pool.call(start, true)];
    await pool.call('process.kill(process.pid, "SIGKILL")').catch(() => {});
    console.log(JSON.stringify(pids));
    setInterval(() => {}, 1000);
  `,
    options,
  );
  const [attached, detached] = await program.report();
  kit.after(() => process.kill(detached, 'SIGKILL'));
  await untilDead(attached);
  await program.end();
  assert.ok(isAlive(detached));
});

testWithAndWithoutAddon(
  'a program ends of itself with its pool open: jobs finish, `done` runs, and nothing is left',
  async (kit, options) => {
    const program = kit.program(
      `
    const env = { ...process.env, DONE: 'await sleep(20); console.log("done")' };
    const warm = jobs({ env }).eval('setInterval(() => {}, 10)');
    const pool = run(warm, './jobs.js#exec', { idle: 1, max: 1, done: './jobs.js#done' });
    pool('setInterval(() => {}, 10); await sleep(50); return "result"', (error, result) => console.log(error ?? result));
    jobs().eval('await new Promise(() => {})');
  `,
      options,
    );
    await once(program.child, 'exit');
    assert.deepEqual(startedProcesses(), []);
    assert.deepEqual(await program.closed, { code: 0, signal: null, stdout: 'result\ndone\n', stderr: '' });
  },
);

testEveryLauncher('a pool still works for a `beforeExit` listener', async (kit) => {
  const { stdout, code } = await kit.program(`
    const pool = run(jobs(), './jobs.js#echo', { idle: 1 });
    console.log(await pool.call(0));
    let round = 0;
    process.on('beforeExit', async () => round < 3 && console.log(await pool.call(++round)));
  `).closed;
  assert.deepEqual([stdout, code], ['0\n1\n2\n3\n', 0]);
});

testEveryLauncher('a pool in a worker thread ends with that thread', async (kit) => {
  const inThread = `${BUSY_WORKER} (await import('node:worker_threads')).parentPort.postMessage(pids);`;
  const program = kit.program(`
    import { Worker } from 'node:worker_threads';
    const thread = new Worker(new URL('data:text/javascript,' + ${JSON.stringify(encodeURIComponent(withPrelude(inThread, kit.launch)))}));
    thread.once('message', (pids) => thread.terminate().then(() => console.log(JSON.stringify(pids))));
    setInterval(() => {}, 1000);
  `);
  await untilDead(...(await program.report()));
  await program.end();
  assert.equal((await program.closed).stderr, '');
});

testEveryLauncher(
  'Ctrl-C reaches only the parent: its handler can let jobs finish, and without one everything ends',
  async (kit) => {
    for (const handler of ['process.on("SIGINT", () => pool.close().then(() => console.log("closed")));', '']) {
      const source = `
      const pool = run(jobs(), './jobs.js#exec', { onEvent: () => process.kill(0, 'SIGINT') });
      ${handler}
      console.log(await pool.call('emit(); await sleep(args[0]); return "finished"', ${handler ? 100 : 1e6}));
    `;
      // A terminal signals its whole foreground process group.
      const { stdout, signal } = await kit.program(source, { detached: true }).closed;
      assert.deepEqual([stdout, signal], handler ? ['finished\nclosed\n', null] : ['', 'SIGINT']);
      await nothingLeft();
    }
  },
);

testEveryLauncher('output is not lost to a reader that is slower than `graceMs`', async (kit) => {
  const source = `await run(jobs(), './jobs.js#exec', { graceMs: 900 }).call('process.stdout.write("x".repeat(2e6))')`;
  const slowReader = ['sh', '-c', '"$@" | { dd bs=1 count=1 status=none; sleep 2; cat; }', 'sh'];
  const { stdout, stderr } = await kit.program(source, { wrapper: slowReader }).closed;
  assert.deepEqual([stdout.length, stderr], [2e6, '']);
});

testEveryLauncher('a closed stdout ends the program as it would end a plain script', async (kit) => {
  const outcomeOf = async (source) => {
    const { stderr } = await kit.program(source, {
      wrapper: ['sh', '-c', '{ "$@"; echo "status $?" >&2; } | head -n 1', 'sh'],
    }).closed;
    await nothingLeft();
    return stderr.split('\n').filter((line) => /^(status|\w*Error|.*Warning)/.test(line));
  };
  const cases = [
    ['', 'for (let line = 0; line < 1e5; line++) console.log(line)'],
    ['', 'for (;;) await new Promise((resolve) => setTimeout(resolve, 1, process.stdout.write("line\\n")))'],
    [
      'process.stdout.on("error", () => process.exit(3));',
      'for (;;) await new Promise((resolve) => setTimeout(resolve, 1, process.stdout.write("line\\n")))',
    ],
  ];
  for (const [setUp, code] of cases) {
    const pooled = await outcomeOf(`${setUp} await run(jobs(), './jobs.js#exec').call(${JSON.stringify(code)})`);
    assert.deepEqual(pooled, await outcomeOf(setUp + code));
  }
});

testEveryLauncher(
  "workers start under --inspect, -e and stdin, take no debugger port and do not run the parent's code",
  async (kit) => {
    const source = withPrelude(
      `
    const pool = run(template({ launch: '${kit.launch}' }), './jobs.js#exec');
    console.log(await pool.call('return [require("inspector").url(), process.execArgv].join()'));
  `,
      kit.launch,
    );
    const ways = [
      { args: ['--input-type=module', '-e', source] },
      { args: ['--input-type', 'module', '--inspect=127.0.0.1:0', '-'] },
      { args: ['--input-type=module'], env: { NODE_OPTIONS: '--inspect=127.0.0.1:0' } },
    ];
    for (const { args, env } of ways) {
      const child = spawn(process.execPath, args, { cwd: FIXTURES, env: { ...process.env, ...env } });
      child.stdin.on('error', () => {}).end(source);
      const { stdout, stderr, code } = await watch(child).closed;
      assert.deepEqual([stdout, code], [',\n', 0], stderr);
      assert.ok(stderr.split('Debugger listening').length <= 2, stderr);
    }
  },
);
