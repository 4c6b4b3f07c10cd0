// One real library for each way in which a fork can go wrong. `npm run corpus` tries many more.
import assert from 'node:assert/strict';
import { testForked } from '../helpers/harness.js';
import { createProject } from '../helpers/project.js';
import { sourceOf } from '../helpers/source.js';

const MAIN = sourceOf('fork/try-library.js');

/** Runs the module's function in three workers: after a step has only `loaded` it, and after one has `used` it. */
async function tryLibrary(kit, tools, source) {
  const project = createProject(kit, { 'main.js': MAIN, 'work.js': source }, tools);
  return { loaded: await project.report(['main.js']), used: await project.report(['main.js', 'used']) };
}

function assertForks({ launch, reason, warnings }) {
  assert.deepEqual([launch, reason, warnings], ['fork', undefined, []]);
}

function assertPrecompiled({ launch, reason, warnings }, pattern) {
  assert.deepEqual([launch, warnings], ['precompiled', []]);
  assert.match(reason, pattern);
}

const assertGives = ({ results }, expected) => assert.deepEqual(results, [expected, expected, expected]);

function assertDistinct({ results }) {
  assert.equal(new Set(results.flat()).size, results.flat().length, `repeats in ${JSON.stringify(results)}`);
}

testForked('typescript forks', async (kit) => {
  const source = `import ts from 'typescript5'; export default () => ts.transpile('let a: number = 1').trim();`;
  for (const outcome of Object.values(await tryLibrary(kit, ['typescript5'], source))) {
    assertForks(outcome);
    assertGives(outcome, 'var a = 1;');
  }
});

testForked('a WebAssembly library with a seed of its own is precompiled', async (kit) => {
  const source = `import init from 'sql.js'; const db = new (await init()).Database();
    db.run('create table t (n); insert into t values (20), (22)');
    export default () => db.exec('select sum(n) from t')[0].values[0][0];`;
  for (const outcome of Object.values(await tryLibrary(kit, ['sql.js'], source))) {
    assertPrecompiled(outcome, /a random value.* sql\.js \(/);
    assertGives(outcome, 42);
  }
});

for (const [call, hazard] of [
  ['transform', 'a live child process'],
  ['transformSync', 'a thread'],
]) {
  testForked(`esbuild forks until a step has called ${call}`, async (kit) => {
    const source = `import { ${call} } from 'esbuild'; export default async () => (await ${call}('1+1*x')).code;`;
    const { loaded, used } = await tryLibrary(kit, ['esbuild'], source);
    assertForks(loaded);
    assertPrecompiled(
      used,
      new RegExp(`step 2, warm\\('./work.js'\\), left ${hazard}.* started by esbuild \\(.*main.js:\\d+\\)`),
    );
    for (const outcome of [loaded, used]) assertGives(outcome, '1 + 1 * x;\n');
  });
}

testForked('sharp forks until a step has used it', async (kit) => {
  const source = `import sharp from 'sharp'; const create = { width: 300, height: 300, channels: 3, background: 'red' };
    export default async () => [...(await sharp({ create }).resize(1, 1).raw().toBuffer())];`;
  const { loaded, used } = await tryLibrary(kit, ['sharp'], source);
  assertForks(loaded);
  assertPrecompiled(used, /step 2, warm\('.\/work.js'\), left a thread.* native addon .*\bsharp \(/);
  for (const outcome of [loaded, used]) assertGives(outcome, [255, 0, 0]);
});

testForked('better-sqlite3 forks until a step has opened a database', async (kit) => {
  const isOld = process.version.startsWith('v20.');
  const tools = isOld ? ['better-sqlite3=better-sqlite3-node20', 'bindings'] : ['better-sqlite3'];
  const source = `import Database from 'better-sqlite3';
    export default () => new Database(':memory:').prepare('select hex(randomblob(8))').pluck().get();`;
  const { loaded, used } = await tryLibrary(kit, tools, source);
  assertForks(loaded);
  assertDistinct(loaded);
  assertPrecompiled(used, /a database of better-sqlite3/);
  assertDistinct(used);
});

testForked("pino forks and logs each worker's own pid, but with a transport it is precompiled", async (kit) => {
  const source = sourceOf('fork/pino-loggers.js');
  for (const outcome of Object.values(await tryLibrary(kit, ['pino'], source))) {
    assertForks(outcome);
    assertGives(outcome, [true, true, true, true]);
  }
  const transported = `import pino from 'pino';
    const log = pino({ transport: { target: 'pino/file', options: { destination: 'log' } } });
    export default () => (log.info('x'), 1);`;
  const { loaded } = await tryLibrary(kit, ['pino'], transported);
  assertPrecompiled(
    loaded,
    /step 1, require\('.\/work.js'\), left a thread.* thread-stream \(.*called by pino \(.*work\.js:2/,
  );
  assertGives(loaded, 1);
});

testForked('every line that pino has taken reaches a slow pipe before `close()` resolves', async (kit) => {
  const files = {
    'work.js': `import pino from 'pino'; const log = pino();
      export default () => { for (let n = 0; n < 2000; n++) log.info('x'.repeat(1000)); };`,
    'main.js': sourceOf('fork/close-and-exit.js'),
  };
  const program = createProject(kit, files, ['pino']).start(['main.js']);
  program.child.stdout.on('data', function () {
    setTimeout(() => this.resume(), 10, this.pause());
  });
  assert.equal((await program.closed).stdout.match(/x{1000}"}$/gm).length, 2000);
});

const ID_MAKERS = {
  bson: `import { ObjectId } from 'bson'; export default () => [new ObjectId().toHexString().slice(8, 18)];`,
  uuid: `import { v1, v4, v7 } from 'uuid'; export default () => [v1().slice(-17), v4(), v4({}), v7().slice(-12)];`,
  'uuid=uuid9': `import { v4 } from 'uuid'; export default () => [v4(), v4({})];`,
  nanoid: `import { customAlphabet, nanoid } from 'nanoid'; export default () => [nanoid(), customAlphabet('abcdef', 30)()];`,
  'nanoid=nanoid3': `import { createRequire } from 'node:module';
    const { nanoid } = createRequire(import.meta.url)('nanoid'); export default () => [nanoid(), nanoid(100)];`,
};

for (const [tool, source] of Object.entries(ID_MAKERS)) {
  testForked(`${tool} forks, and no worker repeats another's ids`, async (kit) => {
    for (const outcome of Object.values(await tryLibrary(kit, [tool], source))) {
      assertForks(outcome);
      assertDistinct(outcome);
    }
  });
}

/** By the package: a module that gives true if the library works in the worker. */
const CHECKS = {
  bottleneck: `import Bottleneck from 'bottleneck';
    const limiter = new Bottleneck({ reservoir: 1, reservoirRefreshAmount: 1, reservoirRefreshInterval: 250 });
    export default async () => (await limiter.schedule(async () => 1), limiter.schedule(async () => true));`,
  chokidar: `import { once } from 'node:events'; import { writeFileSync } from 'node:fs'; import { watch } from 'chokidar';
    const watcher = watch('.', { depth: 0, ignoreInitial: true }); await once(watcher, 'ready');
    export default async () => (writeFileSync('new-' + process.hrtime.bigint(), ''), await once(watcher, 'add'), true);`,
  'prom-client': `import client from 'prom-client'; client.collectDefaultMetrics();
    export default async () => (await client.register.metrics()).includes('process_cpu_seconds_total');`,
  'signal-exit': `import { onExit } from 'signal-exit'; onExit(() => {});
    export default () => process.listenerCount('SIGHUP') === 1;`,
};

for (const [tool, source] of Object.entries(CHECKS)) {
  testForked(`${tool} forks with no caution, and what it started in a step works in each worker`, async (kit) => {
    for (const outcome of Object.values(await tryLibrary(kit, [tool], source))) {
      assertForks(outcome);
      assertGives(outcome, true);
    }
  });
}

testForked("tmp's folder is each worker's own", async (kit) => {
  const source = `import { existsSync } from 'node:fs'; import { setTimeout } from 'node:timers/promises'; import tmp from 'tmp';
    tmp.setGracefulCleanup(); const { name } = tmp.dirSync({ unsafeCleanup: true });
    export default async (turn = 0) => (await setTimeout(100 * turn), existsSync(name));`;
  const { loaded } = await tryLibrary(kit, ['tmp'], source);
  assertPrecompiled(loaded, /by tmp \(/);
  assertGives(loaded, true);
});

const KEEPERS = {
  chance: [
    `import Chance from 'chance'; const chance = new Chance(); export default () => chance.guid();`,
    /by chance /,
  ],
  nanoid: [`import { nanoid } from 'nanoid'; const id = nanoid(); export default () => id;`, /by \S*work\.js:1/],
  uuid: [`import { v4 } from 'uuid'; const id = v4(); export default () => id;`, /by \S*work\.js:1/],
  bson: [`import { ObjectId } from 'bson'; const id = String(new ObjectId()); export default () => id;`, /work\.js:1/],
  'uuid=uuid9': [`import { v1 } from 'uuid'; v1(); export default () => v1().slice(-17);`, /cannot renew.* by uuid /],
};

for (const [tool, [source, pattern]] of Object.entries(KEEPERS)) {
  testForked(`what a module keeps from ${tool} differs between workers`, async (kit) => {
    const { loaded } = await tryLibrary(kit, [tool], source);
    assertPrecompiled(loaded, pattern);
    assertDistinct(loaded);
  });
}
