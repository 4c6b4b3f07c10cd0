import assert from 'node:assert/strict';
import { once } from 'node:events';
import { testEveryLauncher, testWithAndWithoutAddon } from '../helpers/harness.js';
import { nothingLeft, startedProcesses } from '../helpers/processes.js';
import { bodyOf } from '../helpers/source.js';

testWithAndWithoutAddon(
  'a program ends of itself with its pool open: jobs finish, `done` runs, and nothing is left',
  async (kit, options) => {
    const program = kit.program(
      bodyOf(({ jobs, run }) => {
        const env = { ...process.env, DONE: 'await sleep(20); console.log("done")' };
        const warm = jobs({ env }).eval('setInterval(() => {}, 10)');
        const pool = run(warm, './jobs.js#exec', { idle: 1, max: 1, done: './jobs.js#done' });
        pool('setInterval(() => {}, 10); await sleep(50); return "result"', (error, result) =>
          console.log(error ?? result),
        );
        jobs().eval('await new Promise(() => {})');
      }),
      options,
    );
    await once(program.child, 'exit');
    assert.deepEqual(startedProcesses(), []);
    assert.deepEqual(await program.closed, { code: 0, signal: null, stdout: 'result\ndone\n', stderr: '' });
  },
);

testEveryLauncher('a pool still works for a `beforeExit` listener', async (kit) => {
  const { stdout, code } = await kit.program(
    bodyOf(async ({ jobs, run }) => {
      const pool = run(jobs(), './jobs.js#echo', { idle: 1 });
      console.log(await pool.call(0));
      let round = 0;
      process.on('beforeExit', async () => round < 3 && console.log(await pool.call(++round)));
    }),
  ).closed;
  assert.deepEqual([stdout, code], ['0\n1\n2\n3\n', 0]);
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
