// Installs the package as users do, into projects outside the checkout.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { appendFileSync, cpSync, existsSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { ROOT, testForked, testOnce } from '../helpers/harness.js';
import { CLEAN_ENV } from '../helpers/project.js';

const slow = { timeout: 600_000 };

async function sh(cwd, [command, ...args], extraEnv) {
  const env = { ...process.env, ...CLEAN_ENV, NODE_EXTRA_CA_CERTS: process.env.CA_CERTS_FOR_NPM, ...extraEnv };
  return (await promisify(execFile)(command, args, { cwd, env })).stdout;
}

/** The sources alone, so that building them cannot disturb the other tests. */
function copyOfCheckout(kit) {
  const copy = kit.folder();
  const skipped = ['node_modules', 'dist', '.git', 'bench', 'test', 'coverage'];
  for (const name of readdirSync(ROOT))
    if (!skipped.includes(name)) cpSync(join(ROOT, name), join(copy, name), { recursive: true });
  return copy;
}

async function pack(kit, env, copy = copyOfCheckout(kit)) {
  symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));
  const [{ filename }] = Object.values(JSON.parse(await sh(copy, ['npm', 'pack', '--json'], env)));
  return join(copy, filename);
}

const FILES = {
  'package.json': '{}',
  'work.cjs': `const { isWorker } = require('warmfork/worker'); exports.add = (a, b) => isWorker() && a + b;`,
  'main.mjs': `
    import { run, template } from 'warmfork';
    import { task } from 'warmfork/flow';
    const warm = template().require('./work.cjs');
    const pool = run(warm, './work.cjs#add');
    console.log((await pool.ready()).launch, await pool.call(1, await task(warm, './work.cjs#add', 1, 1).join()));
  `,
  'main.cjs': `
    const pool = require('warmfork').run('./work.cjs#add');
    pool(1, 2, async (error, sum) => console.log((await pool.ready()).launch, error ?? sum));
  `,
  'typed.mts': `
    import { run, template, WarmforkError, type Pool } from 'warmfork';
    import { jobSignal, sharedQueue } from 'warmfork/worker';
    import * as flow from 'warmfork/flow';
    import { connect, serve } from 'warmfork/bullmq';
    import { pipeline } from 'node:stream/promises';
    await using pool: Pool = run(template({ launch: 'auto' }), './w.js#f', { max: 'cpus', stop: '10s', onEvent: (n: number) => n });
    const sum: number = await pool.with({ signal: jobSignal() }).call<number>(1, 2);
    pool(sum, (error, result: string) => error instanceof WarmforkError ? error.code : result.length);
    // @ts-expect-error: no such option
    run('./w.js', { maxThreads: 2 });

    type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
    const typed = run<typeof import('./library.mjs')>('./library.mjs', { expose: { log: (line: string) => line } });
    const { add, load } = typed.with({ priority: 1 }).api;
    true satisfies Same<typeof add, (a: number, b?: number) => Promise<number>>;
    true satisfies Same<ReturnType<typeof load>, Promise<{ id: string }>>;
    true satisfies Same<keyof typeof typed.api, 'add' | 'load'>;
    // @ts-expect-error: not a number
    add('1');
    for await (const record of typed.map(['a'], { settle: true })) {
      true satisfies Same<typeof record.item, string>;
      if (record.status === 'fulfilled') record.value;
    }
    const lengths: number[] = await typed.map<number>(new Set(['a'])).toArray();
    await pipeline(typed.stream<string>(lengths), process.stdout);
    typed.on('exit', ({ exitCode }) => exitCode?.toFixed()).on('event', (percent: number) => percent);
    // @ts-expect-error: no such event
    typed.on('exited', () => {});

    const warm = template();
    const chain = flow.pipeline<string>(warm).map((line) => line.length).map<Date>('./w.js#f').batch((dates) => dates.map(Number), { size: 2 });
    const numbers = await chain.run(new flow.Queue<string>({ limit: 1 })).toArray();
    true satisfies Same<typeof numbers, number[]>;
    flow.graph(warm, { a: { map: (line: string) => line.length, out: ['b'] }, b: { forEach: './w.js#f' } }).run().end();
    const left: number[] = await flow.boss(warm, './w.js#f', { fetch: () => numbers, log: ({ item }) => item.toFixed() }).stop();
    const joined: string = await flow.task<string>(warm, './w.js#f').on('progress', (percent) => percent).join();
    for await (const item of sharedQueue<number>('q')) item.toFixed();

    await using client = connect({ queue: 'q', connection: 'redis://localhost' });
    const far: number[] = await client.with({ priority: 1 }).map<number>([1]).toArray();
    await serve(typed, { queue: 'q', connection: { port: 1 } }).close();
    // @ts-expect-error: means nothing across hosts
    client.with({ key: 1 });
  `,
  'library.mts': `
    export const add = (a: number, b = 1) => a + b;
    export const load = async (id: string) => ({ id });
    export const limit = 5;
    export const toJSON = () => '';
  `,
};

async function install(kit, source, ...flags) {
  const project = kit.folder();
  for (const [name, text] of Object.entries(FILES)) writeFileSync(join(project, name), text);
  await sh(project, ['npm', 'install', '--prefer-offline', ...flags, source]);
  const outputs = await Promise.all(['main.mjs', 'main.cjs'].map((main) => sh(project, [process.execPath, main])));
  return { project, outputs };
}

testForked(
  'the tarball forks with no install script, from ESM and CommonJS, and has types',
  async (kit) => {
    const { project, outputs } = await install(kit, await pack(kit), '--ignore-scripts');
    assert.deepEqual(outputs, ['fork 3\n', 'fork 3\n']);
    const installed = join(project, 'node_modules', 'warmfork');
    const { scripts } = JSON.parse(readFileSync(join(installed, 'package.json'), 'utf8'));
    assert.deepEqual(
      [Object.keys(scripts).filter((name) => name.endsWith('install')), existsSync(join(installed, 'LICENSE'))],
      [[], true],
    );
    const tsc = [
      process.execPath,
      join(ROOT, 'node_modules/typescript/bin/tsc'),
      '--noEmit',
      '--strict',
      '--module',
      'nodenext',
    ];
    assert.equal(
      await sh(project, [...tsc, '--typeRoots', join(ROOT, 'node_modules/@types'), '--types', 'node', 'typed.mts']),
      '',
    );
  },
  slow,
);

testForked(
  'a local git URL installs and forks',
  async (kit) => {
    const repository = copyOfCheckout(kit);
    const identity = ['-c', 'user.name=test', '-c', 'user.email=test@example.invalid', '-c', 'commit.gpgsign=false'];
    for (const args of [
      ['init', '-q'],
      ['add', '.'],
      [...identity, 'commit', '-qm', 'All'],
    ])
      await sh(repository, ['git', ...args]);
    assert.deepEqual((await install(kit, `git+file://${repository}`)).outputs, ['fork 3\n', 'fork 3\n']);
  },
  slow,
);

testOnce(
  'with no C compiler the build succeeds, and pools spawn',
  async (kit) => {
    const tarball = await pack(kit, { CC: join(kit.folder(), 'no-such-compiler') });
    assert.deepEqual((await install(kit, tarball, '--ignore-scripts')).outputs, ['spawn 3\n', 'spawn 3\n']);
  },
  slow,
);

testForked(
  'an error in the C source fails `npm pack`',
  async (kit) => {
    const copy = copyOfCheckout(kit);
    appendFileSync(join(copy, 'native', 'addon.c'), 'this is not C');
    await assert.rejects(pack(kit, {}, copy), /could not compile native\/.*CC=none/);
  },
  slow,
);
