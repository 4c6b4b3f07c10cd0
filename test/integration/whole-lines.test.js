import assert from 'node:assert/strict';
import { once } from 'node:events';
import { FIXTURES, testBoth, testEveryWire, testRemote } from '../helpers/harness.js';

function templateSource({ isRemote }) {
  const far = `remote({ command: ['env'], execPath: process.execPath, cwd: '${FIXTURES}', stdio: 'lines' })`;
  return isRemote ? far : `jobs({ stdio: 'lines' })`;
}

async function keepsLinesWhole(kit) {
  const job = `for (let n = 0; n < 150; n++) {
    const stream = n % 2 ? process.stdout : process.stderr;
    stream.write(args[0].repeat(10_000));
    stream.write(args[0].repeat(10_000) + '\\n');
  }`;
  const source = `const pool = run(${templateSource(kit)}, './jobs.js#exec', { max: 3, idle: 3, load: 1 });
    await pool.ready();
    await Promise.all(['a', 'b', 'é'].map((letter) => pool.call(${JSON.stringify(job)}, letter)));
    await pool.close();
    process.exit();`;
  // Both streams go to one real pipe, whose reader is slower than the workers.
  const { stdout } = await kit.program(source, { wrapper: ['sh', '-c', '"$@" 2>&1 | dd bs=512 2>/dev/null', 'sh'] })
    .closed;
  const lines = stdout.split('\n').slice(0, -1);
  assert.deepEqual([lines.length, lines.filter((line) => line !== line[0].repeat(20_000)).length], [450, 0]);
}

async function endsLastLine(kit) {
  const source = `const pool = run(${templateSource(kit)}, './jobs.js#exec');
    await pool.call('console.error("one"); process.stdout.write("two"); process.exit(1)').catch(() => {});
    await pool.call('console.log("three")');`;
  const { stdout, stderr } = await kit.program(source).closed;
  assert.deepEqual([stdout, stderr], ['two\nthree\n', 'one\n']);
}

for (const test of [testBoth, testRemote]) {
  test("with `stdio: 'lines'` long lines from many workers reach a pipe whole", keepsLinesWhole);
  test("with `stdio: 'lines'` a dead worker's unfinished line is written, and no other continues it", endsLastLine);
}

testEveryWire("with `stdio: 'lines'` the pool has no output events", async (kit) => {
  const written = [];
  kit.t.mock.method(process.stderr, 'write', (bytes) => written.push(String(bytes)));
  const pool = kit.pool('exec', {}, { stdio: 'lines' }).on('stderr', () => written.push('an event'));
  await pool.call('console.error("line")');
  await pool.close();
  assert.deepEqual(written, ['line\n']);
});

testBoth("with `stdio: 'lines'` a reader that has stopped does not hold up `destroy()`", async (kit) => {
  const source = `const pool = run(${templateSource(kit)}, './jobs.js#exec');
    await pool.call('console.log("x".repeat(500_000))');
    await pool.close({ timeoutMs: 200 });
    console.error('closed');`;
  const { child } = kit.program(source);
  child.stdout.pause();
  assert.deepEqual(await once(child.stderr, 'data'), ['closed\n']);
});
