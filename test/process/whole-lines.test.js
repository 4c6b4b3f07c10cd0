import assert from 'node:assert/strict';
import { once } from 'node:events';
import { join } from 'node:path';
import { FIXTURES, range, testBoth, testEveryLauncher, testEveryWire, testRemote } from '../helpers/harness.js';
import { bodyOf } from '../helpers/source.js';

const SLOW_READER = ['sh', '-c', '"$@" | dd bs=512 2>/dev/null', 'sh'];

/** Starts a program whose source sees `testedTemplate(options)`, which is remote if the test is. */
function startWithTemplate(kit, source, programOptions) {
  const prelude = bodyOf(
    ({ cwd, isRemote, jobs, remote }) => {
      globalThis.testedTemplate = (options) =>
        isRemote ? remote({ command: ['env'], execPath: process.execPath, cwd, ...options }) : jobs(options);
    },
    { cwd: FIXTURES, isRemote: kit.isRemote },
  );
  return kit.program(prelude + source, programOptions);
}

async function keepsLinesWhole(kit) {
  const job = bodyOf(({ args }) => {
    for (let n = 0; n < 150; n++) {
      const stream = n % 2 ? process.stdout : process.stderr;
      stream.write(args[0].repeat(10_000));
      stream.write(args[0].repeat(10_000) + '\n');
    }
  });
  const source = bodyOf(
    async ({ job, run, testedTemplate }) => {
      const pool = run(testedTemplate(), './jobs.js#exec', { max: 3, idle: 3, load: 1 });
      await pool.ready();
      await Promise.all(['a', 'b', 'é'].map((letter) => pool.call(job, letter)));
      await pool.close();
      process.exit();
    },
    { job },
  );
  // Both streams go to one real pipe, whose reader is slower than the workers.
  const { stdout } = await startWithTemplate(kit, source, {
    wrapper: ['sh', '-c', '"$@" 2>&1 | dd bs=512 2>/dev/null', 'sh'],
  }).closed;
  const lines = stdout.split('\n').slice(0, -1);
  assert.deepEqual([lines.length, lines.filter((line) => line !== line[0].repeat(20_000)).length], [450, 0]);
}

async function endsLastLine(kit) {
  const source = bodyOf(async ({ run, testedTemplate }) => {
    const pool = run(testedTemplate(), './jobs.js#exec');
    await pool.call('console.error("one"); process.stdout.write("two"); process.exit(1)').catch(() => {});
    await pool.call('console.log("three")');
  });
  const { stdout, stderr } = await startWithTemplate(kit, source).closed;
  assert.deepEqual([stdout, stderr], ['two\nthree\n', 'one\n']);
}

for (const test of [testBoth, testRemote]) {
  test('long lines from many workers reach a pipe whole', keepsLinesWhole);
  test("a dead worker's unfinished line is written, and no other continues it", endsLastLine);
  test("only `stdio: 'lines'` adds a line break to the output of a worker that stops in order", async (kit) => {
    const source = bodyOf(async ({ run, testedTemplate }) => {
      for (const warm of [testedTemplate({ stdio: 'lines' }), testedTemplate()]) {
        const pool = run(warm, './jobs.js#exec');
        await pool.call('process.stdout.write("text")');
        await pool.close();
      }
    });
    assert.equal((await startWithTemplate(kit, source).closed).stdout, 'text\ntext');
  });
}

testEveryLauncher("a job's lines come out before its result", async (kit) => {
  const source = `const pool = run(jobs(), './jobs.js#exec');
    for (let n = 0; n < 400; n += 2) console.log(await pool.call('console.log(args[0]); return args[0] + 1', n));`;
  assert.equal((await kit.program(source).closed).stdout, `${range(400).join('\n')}\n`);
});

for (const ending of ['process.exit()', 'throw new Error("crash")']) {
  testEveryLauncher(`what a worker has written survives the program's \`${ending}\``, async (kit) => {
    const log = kit.log();
    const source = bodyOf(
      async ({ jobs, logPath, run }) => {
        const { existsSync } = process.getBuiltinModule('node:fs');
        const pool = run(jobs(), './jobs.js#exec');
        await pool.call('for (let n = 0; n < 30; n++) console.log("a".repeat(100_000))');
        pool.call('console.log("last"); note(args[0], "written")', logPath);
        while (!existsSync(logPath));
      },
      { logPath: log.path },
    );
    const { stdout } = await kit.program(source + ending, { wrapper: SLOW_READER }).closed;
    assert.deepEqual(
      stdout.split('\n').map((line) => line.length),
      [...range(30).map(() => 100_000), 4, 0],
    );
  });
}

testBoth('a job does not time out while its output waits for a busy parent', async (kit) => {
  const job = `emit(); await new Promise((resolve) => process.stdout.write('x'.repeat(2e6) + '\\n', resolve));
    await sleep(100); return 'finished'`;
  const source = `const onEvent = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2500);
    const pool = run(jobs(), './jobs.js#exec', { timeoutMs: 2000, onEvent });
    console.error(await pool.call(${JSON.stringify(job)}));`;
  assert.equal((await kit.program(source).closed).stderr, 'finished\n');
});

testBoth('a file is inherited, and a detached process can write after its worker has gone', async (kit) => {
  const [{ path, lines }, gate] = [kit.log(), join(kit.folder(), 'gate')];
  const job = `const script = 'until [ -e "$0" ]; do sleep 0.01; done; echo late >&2; rm "$0"';
    require('child_process').spawn('sh', ['-c', script, args[0]], { detached: true, stdio: 'inherit' });
    return require('fs').fstatSync(1).isFile();`;
  const source = bodyOf(
    async ({ gate, job, jobs, run }) => {
      const { existsSync, writeFileSync } = process.getBuiltinModule('node:fs');
      const pool = run(jobs(), './jobs.js#exec');
      console.log(await pool.call(job, gate));
      await pool.close();
      writeFileSync(gate, '');
      do await new Promise((resolve) => setTimeout(resolve, 10));
      while (existsSync(gate));
      await new Promise(setImmediate).then(() => new Promise(setImmediate));
    },
    { job, gate },
  );
  const { stderr } = await kit.program(source, { wrapper: ['sh', '-c', '"$@" >"$0"', path] }).closed;
  assert.deepEqual([lines(), stderr], [['true'], 'late\n']);
});

testEveryWire("with `stdio: 'lines'` the pool has no output events", async (kit) => {
  const written = [];
  kit.t.mock.method(process.stderr, 'write', (bytes) => written.push(String(bytes)));
  const pool = kit.pool('exec', {}, { stdio: 'lines' }).on('stderr', () => written.push('an event'));
  await pool.call('console.error("line")');
  await pool.close();
  assert.deepEqual(written, ['line\n']);
});

testBoth('a reader that has stopped does not hold up `destroy()`', async (kit) => {
  const source = bodyOf(async ({ run, testedTemplate }) => {
    const pool = run(testedTemplate(), './jobs.js#exec');
    await pool.call('console.log("x".repeat(500_000))');
    await pool.close({ timeoutMs: 200 });
    console.error('closed');
  });
  const { child } = startWithTemplate(kit, source);
  child.stdout.pause();
  assert.deepEqual(await once(child.stderr, 'data'), ['closed\n']);
});
