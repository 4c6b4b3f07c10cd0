import assert from 'node:assert/strict';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { rejection, testForked, testOnce } from '../helpers/harness.js';
import { libraryWithoutAddon } from '../helpers/program.js';
import { until } from '../helpers/processes.js';
import { stressForks } from '../stress/forks.js';

async function listen(kit) {
  const server = createServer((socket) => socket.on('error', () => {}).resume());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  kit.after(() => server.close());
  return server.address().port;
}

const THREAD = 'new (require("worker_threads").Worker)("setInterval(() => {}, 1e6)", { eval: true }).unref()';
const CONNECTION =
  'globalThis.socket = require("net").connect(args[0], "127.0.0.1").unref(); await require("events").once(socket, "connect")';

const HAZARDS = {
  'a thread': [THREAD, /a thread/],
  'a child process': [
    'require("child_process").spawn("sleep", ["60"], { stdio: "ignore" }).unref()',
    /a live child process/,
  ],
  'a connection': [CONNECTION, /an open connection/],
  'work in flight': ['require("crypto").pbkdf2("a", "b", 2 ** 31 - 1, 64, "sha512", () => {})', /work in flight/],
};

for (const [name, [step, problem]] of Object.entries(HAZARDS)) {
  testForked(`a step that leaves ${name} is named, and workers run it themselves`, async (kit) => {
    const port = await listen(kit);
    const build = (launch) => kit.template({ launch }).require('./jobs.js').eval(step, port).require('./counter.js');
    const [warm, strict] = [build('auto'), build('fork')];
    const pool = kit.run(warm, './jobs.js#echo', { graceMs: 0 });
    const { launch, reason } = await pool.ready();
    assert.deepEqual([launch, await pool.call(1), (await warm.ready()).reason], ['precompiled', 1, reason]);
    assert.match(reason, /step 2, eval\(/);
    assert.match(reason, problem);
    assert.deepEqual(kit.warnings, []);
    await warm.close();

    const refusing = kit.run(strict, './jobs.js#echo');
    for (const error of [await rejection(strict.ready()), await rejection(refusing.call())]) {
      assert.equal(error.code, 'ERR_FORK_UNSAFE');
      assert.match(error.message, /step 2, eval\(/);
    }
    await strict.close();
  });
}

testForked('a hazard that passes, or that a later step clears away, does not prevent forking', async (kit) => {
  const warm = kit
    .template({ launch: 'auto' })
    .eval('require("crypto").pbkdf2("a", "b", 20_000, 32, "sha256", () => (globalThis.finished = true))')
    .eval('require("child_process").execSync("true")')
    .eval(CONNECTION, await listen(kit));
  assert.equal((await warm.ready()).launch, 'precompiled');
  assert.equal((await warm.eval('socket.destroy()').ready()).launch, 'fork');
  assert.equal(await kit.run(warm, './jobs.js#exec').call('return finished'), true);
});

testForked('a hazard that appears after the template was ready is noticed at the next fork', async (kit) => {
  for (const launch of ['auto', 'fork']) {
    const [gate, log] = [join(kit.folder(), 'gate'), kit.log()];
    const step = `waitUntil(args[1]).then(async () => { ${CONNECTION}; note(args[2], 'connected'); })`;
    const warm = kit.template({ launch }).warm('./jobs.js#exec', step, await listen(kit), gate, log.path);
    assert.equal((await warm.ready()).launch, 'fork');
    writeFileSync(gate, '');
    await until(() => log.lines().length > 0);
    await kit
      .run(warm, './jobs.js#echo')
      .ready()
      .catch(() => 'This one may take a spare from before.');
    const outcome = await kit
      .run(warm, './jobs.js#echo')
      .ready()
      .catch((error) => error);
    assert.equal(outcome.launch ?? outcome.code, launch === 'auto' ? 'precompiled' : 'ERR_FORK_UNSAFE');
    assert.match(outcome.reason ?? outcome.message, /timer or callback.*warm\('\.\/jobs\.js#exec'\).*open connection/);
  }
});

testForked("a preload's thread is blamed on the preload", async (kit) => {
  const preload = join(kit.folder(), 'preload.cjs');
  writeFileSync(preload, `if (require('worker_threads').isMainThread) ${THREAD}`);
  const { launch, reason } = await kit.template({ launch: 'auto', execArgv: ['--require', preload] }).ready();
  assert.deepEqual([launch, kit.warnings], ['spawn', []]);
  assert.match(reason, /preload in `execArgv`.*a thread/);
});

testForked('a template whose trial fork fails spawns', async (kit) => {
  // With a fixed seed, every new context draws the same numbers.
  const { launch, reason } = await kit.template({ launch: 'auto', execArgv: ['--random-seed=1'] }).ready();
  assert.equal(launch, 'spawn');
  assert.match(reason, /trial fork.*repeated random numbers/);
});

testOnce('a template that may not load addons spawns', async (kit) => {
  const pool = kit.pool('echo', {}, { execArgv: ['--no-addons'] });
  assert.match((await pool.ready()).reason, /addon .* did not load/);
  assert.equal(await pool.call(1), 1);
});

testOnce('a program that may not load addons spawns workers that may', async (kit) => {
  const source = `
    const pool = run(jobs({ execArgv: [] }), './jobs.js#echo');
    console.log(JSON.stringify([await pool.call(1), (await pool.ready()).reason]));`;
  const [result, reason] = await kit.program(source, { flags: ['--no-addons'] }).report();
  assert.equal(result, 1);
  assert.match(reason, /Remove --no-addons/);
});

testOnce("without the addon's file, pools spawn and `launch: 'fork'` says why not", async (kit) => {
  const source = `
    const pool = run(jobs(), './jobs.js#echo');
    const refusal = await jobs({ launch: 'fork' }).ready().catch((error) => error);
    console.log(JSON.stringify({ ...(await pool.ready()), result: await pool.call(1), code: refusal.code }));
  `;
  const program = kit.program(source, { library: libraryWithoutAddon(kit.folder()) });
  const { reason, ...rest } = await program.report();
  assert.deepEqual(rest, { launch: 'spawn', cautions: [], result: 1, code: 'ERR_FORK_UNSAFE' });
  assert.match(reason, /addon .* did not load/);
  assert.deepEqual([(await program.closed).code, (await program.closed).stderr], [0, '']);
});

testForked(
  'forks from templates that have just compiled and allocated neither hang nor crash',
  async () => {
    // An emulated machine sets a smaller number.
    const forks = Number(process.env.STRESS_FORKS ?? 120);
    assert.deepEqual(await stressForks({ forks, perTemplate: 40 }), { forks, failures: [] });
  },
  // Each fork has a deadline of its own. Together they take long while other files share the cores.
  { timeout: 600_000 },
);
