import assert from 'node:assert/strict';
import { once } from 'node:events';
import { rejection, testBoth, testEveryWire } from '../helpers/harness.js';
import { libraryWithoutAddon } from '../helpers/program.js';
import { bodyOf } from '../helpers/source.js';

function collectOutput(pool) {
  const output = {};
  for (const name of ['stdout', 'stderr']) {
    pool.on(name, ({ id, chunk }) => (output[`${name} ${id}`] = (output[`${name} ${id}`] ?? '') + chunk));
  }
  return output;
}

testEveryWire("with `stdio: 'pipe'` all output comes with its worker's id, before that worker's exit", async (kit) => {
  // The template has opened its own streams, which a forked worker inherits.
  const warm = kit.template({ stdio: 'pipe' }).eval("process.stdout.write(''); process.stderr.write('')");
  const pool = kit.run(kit.fork(warm).eval(''), './jobs.js#exec', { idle: 2, max: 2 });
  const output = collectOutput(pool);
  await pool.broadcast(`console.log('log', workerId()); console.error('error');
    require('child_process').execSync('echo child', { stdio: 'inherit' })`);
  const exited = once(pool, 'exit').then(() => output['stderr 1']);
  await rejection(pool.with({ worker: 1 }).call("console.error('last words'); process.kill(process.pid, 'SIGKILL')"));
  assert.equal(await exited, 'error\nlast words\n');
  await pool.with({ worker: 2 }).call("process.stdout.write('x'.repeat(2e6))");
  await pool.close();
  assert.equal(output['stdout 1'], 'log 1\nchild\n');
  assert.ok(output['stdout 2'] === `log 2\nchild\n${'x'.repeat(2e6)}`);
});

testBoth("piped output stays off the parent's own, except the template's, also without the addon", async (kit) => {
  const source = bodyOf(async ({ jobs, run }) => {
    const pool = run(jobs({ stdio: 'pipe' }).eval('console.log("step")'), './jobs.js#exec');
    let heard = '';
    await pool.on('stdout', ({ chunk }) => (heard += chunk)).call('console.log("job"); console.error("unheard")');
    await pool.close();
    console.log(JSON.stringify(heard.replace('step\n', '')));
  });
  for (const options of [{}, { launch: 'auto', library: libraryWithoutAddon(kit.folder()) }]) {
    const { stdout, stderr } = await kit.program(source, options).closed;
    assert.deepEqual([stdout, stderr], ['step\n"job\\n"\n', '']);
  }
});
