// Installs the package as users do, into projects outside the checkout.
import assert from 'node:assert/strict';
import { appendFileSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { write } from '../helpers/files.js';
import { ROOT, testForked, testOnce } from '../helpers/harness.js';
import { copyOfCheckout, install, pack, sh } from '../helpers/install.js';
import { tarball } from '../helpers/project.js';

const slow = { timeout: 600_000 };

const TYPED = {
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

testForked(
  'the tarball forks with no install script, from ESM and CommonJS, and has types',
  async (kit) => {
    const { project, log, outputs } = await install(kit, await pack(kit));
    assert.doesNotMatch(log, /install-scripts +warmfork@/);
    for (const [name, text] of Object.entries(TYPED)) write(project, name, text);
    assert.deepEqual(outputs, ['fork 3\n', 'fork 3\n']);
    const installed = join(project, 'node_modules', 'warmfork');
    const { scripts } = JSON.parse(readFileSync(join(installed, 'package.json'), 'utf8'));
    assert.deepEqual(
      [Object.keys(scripts).filter((name) => /install$|^prepare$/.test(name)), existsSync(join(installed, 'LICENSE'))],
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
    const packed = await pack(kit, { env: { CC: join(kit.folder(), 'no-such-compiler') } });
    assert.deepEqual((await install(kit, packed, '--ignore-scripts')).outputs, ['spawn 3\n', 'spawn 3\n']);
  },
  slow,
);

testForked(
  'an error in the C source fails `npm pack`',
  async (kit) => {
    const copy = copyOfCheckout(kit);
    appendFileSync(join(copy, 'native', 'addon.c'), 'this is not C');
    await assert.rejects(pack(kit, { copy }), /could not compile native\/.*CC=none/);
  },
  slow,
);

testOnce(
  'it installs and runs beside BullMQ and ioredis of any age, and `warmfork/bullmq` refuses a BullMQ that is too old',
  async (kit) => {
    const { project, outputs } = await install(kit, tarball(), 'bullmq@5.54.3', 'ioredis@5', '--ignore-scripts');
    assert.match(outputs.join(''), /^(\w+ 3\n){2}$/);
    const program = `import('warmfork/bullmq').then(({ connect }) => connect({ queue: 'q', connection: { path: 'none' } }).close())`;
    await assert.rejects(sh(project, [process.execPath, '-e', program]), /needs BullMQ 5\.55 or later/);
  },
  slow,
);
