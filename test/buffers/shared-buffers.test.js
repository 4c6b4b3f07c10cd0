import assert from 'node:assert/strict';
import { once } from 'node:events';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { sharedBuffer } from 'warmfork';
import { pipeline } from 'warmfork/flow';
import { FIXTURES, needsAddon, range, rejection, testBoth, testOnce, testRemote } from '../helpers/harness.js';
import { descriptorCount, isAlive, until } from '../helpers/processes.js';
import { libraryWithoutAddon } from '../helpers/program.js';
import { collectUntil, sharedMb, withBuffers } from '../helpers/shared-buffers.js';
import { bodyOf } from '../helpers/source.js';

const MIB = 2 ** 20;
const WITH_GC = { execArgv: ['--expose-gc'] };
const COLLECT = 'await sleep(1); gc(); await sleep(1); gc(); await sleep(1);';
const testSharing = (name, body) => testBoth(name, withBuffers(body), needsAddon);

testSharing('a shared buffer and its views cross by reference, and ordinary Buffers by copy', async (kit) => {
  const pool = kit.pool('exec', { maxMessageBytes: 1000 });
  const [shared, ordinary] = [sharedBuffer(8 * MIB), Buffer.alloc(4)];
  const views = {
    part: shared.subarray(3, 7),
    floats: new Float64Array(shared.buffer, 8, 2),
    data: new DataView(shared.buffer, 24, 8),
    whole: shared.buffer,
    empty: sharedBuffer(0),
  };
  const write = `
    const [{ part, floats, data, whole }, ordinary] = args;
    part.fill(1), ordinary.fill(1), data.setUint8(0, 9), (floats[1] = 0.5), new Uint8Array(whole).fill(7, -1);
    return args[0];`;
  const back = await pool.call(write, views, ordinary);
  assert.deepEqual(
    [...shared.subarray(2, 8), views.floats[1], shared[24], shared.at(-1)],
    [0, 1, 1, 1, 1, 0, 0.5, 9, 7],
  );
  assert.deepEqual([...ordinary], [0, 0, 0, 0]);
  assert.deepEqual(back, views);
  assert.ok([back.part.buffer, back.floats.buffer, back.data.buffer, back.whole].every((one) => one === shared.buffer));
  assert.equal(back.part.byteOffset, 3);
});

testSharing(
  'one that a worker made arrives in results, events, streams, errors and calls of the parent',
  async (kit) => {
    const received = [];
    const expose = { swap: (buffer) => (received.push(buffer), sharedBuffer(1).fill(4)) };
    const pool = kit.pool('exec', { max: 1, expose, onEvent: (buffer) => received.push(buffer) });
    const make = '(globalThis.all ??= [], all[all.push(sharedBuffer(2)) - 1])';
    received.push(await pool.call(`return ${make}`));
    await pool.call(`emit(${make})`);
    received.push(...(await pool.stream(`return [${make}]`).toArray()));
    received.push((await rejection(pool.call(`throw Object.assign(new Error(), { held: ${make} })`))).held);
    assert.equal(await pool.call(`return (await parent.swap(${make}))[0]`), 4);
    received.forEach((buffer, index) => buffer.fill(index + 1));
    assert.deepEqual(await pool.call('return all.map((buffer) => buffer[1])'), [1, 2, 3, 4, 5]);
  },
);

testSharing('workers count together with Atomics, in a buffer from sendArg or from a step', async (kit) => {
  const [sent, stored, stepped] = range(3).map(() => new Int32Array(sharedBuffer(4).buffer));
  const warm = kit
    .template({ env: { ...process.env, INIT: 'globalThis.counters = [args[0], args[1], stepped]' } })
    .eval('globalThis.stepped = args[0]', stepped)
    .sendArg(sent)
    .sendArg(stored, 'x'.repeat(20_000));
  const pool = kit.run(warm, './jobs.js#exec', { init: './jobs.js#init', max: 3, idle: 3, maxJobs: 2 });
  const count = 'for (let n = 0; n < 1e5; n++) for (const one of counters) Atomics.add(one, 0, 1)';
  await Promise.all(range(9).map(() => pool.call(count)));
  assert.deepEqual([sent[0], stored[0], stepped[0]], [9e5, 9e5, 9e5]);
});

testSharing('each worker has its own copy of a buffer that a step made, until it sends it', async (kit) => {
  const warm = kit.template().warm('./jobs.js#exec', 'globalThis.own = sharedBuffer(2).fill(5)');
  const [one, other] = range(2).map(() => kit.run(warm, './jobs.js#exec', { max: 1 }));
  const sent = await one.call('own[0] = 6; return own');
  sent[1] = 7;
  assert.deepEqual(await Promise.all([one, other].map((pool) => pool.call('return [...own]'))), [
    [6, 7],
    [5, 5],
  ]);
});

testSharing('each worker has its own copy of the buffers that a step exchanged with a pool of its own', async (kit) => {
  const step = bodyOf(async ({ args, require, sharedBuffer }) => {
    const inner = require('warmfork').run(args[0] + '#exec', { max: 1 });
    const lent = sharedBuffer(1);
    globalThis.own = [lent, await inner.call('args[0].fill(5); return sharedBuffer(1).fill(6)', lent)];
    await inner.close();
  });
  const warm = kit.template({ silenceCautions: true }).warm('./jobs.js#exec', step, join(FIXTURES, 'jobs.js'));
  const [one, other] = range(2).map(() => kit.run(warm, './jobs.js#exec', { max: 1 }));
  await one.call('own.forEach((buffer) => buffer.fill(9))');
  assert.deepEqual(await other.call('return own.map((buffer) => buffer[0])'), [5, 6]);
  assert.equal((await warm.ready()).launch, kit.launch);
});

testBoth(
  'memory that was moved by transfer() stays shared, and the detached buffer is refused',
  withBuffers(async (kit) => {
    const pool = kit.pool('exec', { max: 1 });
    const detached = sharedBuffer(2).buffer;
    const moved = new Uint8Array(detached.transfer());
    await pool.call('args[0][0] = 1; globalThis.taken = args[0].buffer.transfer()', moved);
    await pool.call('args[0][1] = 2', moved);
    assert.deepEqual([...moved], [1, 2]);
    assert.match((await rejection(pool.call('', detached))).message, /is a detached ArrayBuffer/);

    const unstarted = kit.pool('exec', { max: 1 });
    const queued = rejection(unstarted.call('', moved));
    moved.buffer.transfer();
    assert.match((await queued).message, /was detached before it was sent/);
    assert.equal(await unstarted.call('return 1'), 1);
  }),
  { skip: needsAddon.skip || (!ArrayBuffer.prototype.transfer && 'this Node has no transfer()') },
);

testSharing('memory is freed when the last holder drops it, and not before', async (kit) => {
  const pool = kit.pool('exec', { max: 1 }, WITH_GC);
  await pool.call('globalThis.kept = args[0]', sharedBuffer(4 * MIB).fill(1));
  await pool.call('', sharedBuffer(8 * MIB).fill(2));
  await pool.call(COLLECT);
  await collectUntil(() => sharedMb() === 4);
  assert.equal(await pool.call('return kept.every((byte) => byte === 1)'), true);
  await pool.call(`kept = undefined; ${COLLECT}`);
  assert.equal(sharedMb(), 0);
});

testSharing('an idle worker lets go of large buffers by itself', async (kit) => {
  const pool = kit.pool('exec', { max: 1, idle: 1 });
  const readThroughClass = `
    class Reader { constructor(at) { this.at = at; } read() { return args[0][this.at]; } }
    for (let at = 0, all = []; at < 3e6; at++) (all[at & 7] = new Reader(at)).read();`;
  for (const job of ['', readThroughClass]) {
    await pool.call(job, sharedBuffer(20 * MIB).fill(1));
    await collectUntil(() => sharedMb() === 0);
  }
  assert.equal(pool.stats().workers.length, 1);
});

testSharing("a dead worker's buffers are freed, except one that it had sent", async (kit) => {
  const sent = [];
  const pool = kit.pool('exec', { max: 1, onEvent: (buffer) => sent.push(buffer) });
  const other = kit.pool('exec', { max: 1 });
  const [pid, otherPid] = await Promise.all([pool, other].map((one) => one.call('return process.pid')));
  const dying = rejection(
    pool.call(`
      globalThis.kept = sharedBuffer(${8 * MIB}).fill(1);
      emit(sharedBuffer(${2 * MIB}).fill(2));
      process.kill(process.pid, 'SIGKILL');`),
  );
  // Without a turn of the event loop, so that both are dead before the event is read.
  process.kill(otherPid, 'SIGKILL');
  for (const giveUpAt = Date.now() + 20_000; isAlive(pid) && Date.now() < giveUpAt;);
  assert.equal((await dying).code, 'ERR_WORKER_EXITED');
  await until(() => sharedMb() === 2);
  assert.ok(sent[0].every((byte) => byte === 2));
});

testSharing('a process keeps a buffer that it inherited, after its template has ended', async (kit) => {
  const serve = `
    globalThis.held = args[0];
    globalThis.serve = (socket) => socket.once('data', () => socket.end(String(held.at(-1))));`;
  const warm = kit.template().eval(serve, sharedBuffer(2 * MIB).fill(3));
  const { pid } = await warm.ready();
  const socket = await warm.run({ global: 'serve' });
  await warm.close();
  await until(() => !isAlive(pid));
  await collectUntil(() => sharedMb() === 2);
  socket.write('go');
  assert.equal(await text(socket), '3');
  await socket.exited();
});

testSharing('thousands of buffers take no descriptors', async (kit) => {
  const warm = kit.template().require('./jobs.js');
  const pool = kit.run(warm, './jobs.js#exec', { max: 1 });
  const pid = await pool.call('globalThis.kept = []; return process.pid');
  // This opens the next spare's descriptors now. A timer would otherwise do so during the test.
  await warm.ready();
  const before = [descriptorCount(), descriptorCount(pid)];
  const buffers = range(6000).map(() => sharedBuffer(16));
  await Promise.all(buffers.slice(0, 1000).map((buffer) => pool.call('kept.push(args[0])', buffer)));
  await pool.call('kept.push(...args[0])', buffers.slice(1000));
  await pool.call('kept.forEach((buffer, index) => buffer.writeUInt32LE(index))');
  assert.deepEqual(
    buffers.map((buffer) => buffer.readUInt32LE()),
    range(6000),
  );
  assert.deepEqual([descriptorCount(), descriptorCount(pid)], before);
});

testSharing('a retried job and the stages of a pipeline work on the same memory', async (kit) => {
  const tries = sharedBuffer(1);
  await kit.pool('exec', { retries: 2 }).call('if (++args[0][0] < 3) process.exit(1)', tries);
  assert.equal(tries[0], 3);

  const warm = kit.template().eval('globalThis.bump = (buffer) => (buffer[0]++, buffer)');
  await pipeline(warm).map({ global: 'bump' }).map({ global: 'bump' }).run([tries]).toArray();
  assert.equal(tries[0], 5);
});

testSharing("a worker's own pool shares the program's buffers", async (kit) => {
  const buffer = sharedBuffer(1);
  const nested = bodyOf(async ({ args, require }) => {
    const { run } = require('warmfork');
    const inner = run(args[1] + '#exec', { max: 1 });
    const made = await inner.call('args[0][0] = 8; return sharedBuffer(1).fill(9)', args[0]);
    await inner.close();
    return made;
  });
  assert.equal((await kit.pool('exec').call(nested, buffer, join(FIXTURES, 'jobs.js')))[0], 9);
  assert.equal(buffer[0], 8);
});

testOnce(
  'whatever would copy a shared buffer refuses it',
  withBuffers(async (kit) => {
    const buffer = sharedBuffer(4);
    for (const serializer of ['json', 'v8']) {
      const pool = kit.pool('exec', { serializer });
      const errors = [
        await rejection(pool.call('', { list: [buffer.subarray(1)] })),
        await rejection(pool.call('return sharedBuffer(1)')),
      ];
      assert.deepEqual(
        errors.map(({ path }) => path),
        ['args[1].list[0]', 'result'],
      );
      assert.match(errors[0].message, /is a shared buffer.* would copy it/);
    }
    const cloning = kit.pool('exec', { serializer: 'v8' });
    assert.equal((await rejection(cloning.call('', new Error('x', { cause: buffer })))).path, 'args[1].cause');
    assert.throws(() => kit.template().sendArg(buffer).describe(), /with shared buffers cannot be described/);
    const unable = kit.pool('exec', {}, { execArgv: ['--no-addons'] });
    assert.match((await rejection(unable.call('', buffer))).message, /needs warmfork's native addon/);
    assert.equal(await unable.call('return 1'), 1);
    for (const size of [-1, 1.5, NaN, '4', undefined, 2 ** 60])
      assert.throws(() => sharedBuffer(size), { code: 'ERR_INVALID_OPTION', message: /whole number of bytes/ });
  }),
  needsAddon,
);

testOnce(
  'a process refuses more buffers than it can map, and takes new ones once those are collected',
  async (kit) => {
    const pool = kit.pool('exec', { max: 1, idle: 1 });
    const error = await rejection(pool.call('for (const all = []; ; ) all.push(sharedBuffer(1))'));
    assert.match(error.message, /already has 30000, which is the limit/);
    assert.equal(await until(() => pool.call('return sharedBuffer(3).length').catch(() => 0)), 3);
  },
  needsAddon,
);

testRemote(
  'a remote worker refuses shared buffers, and goes on working',
  withBuffers(async (kit) => {
    const pool = kit.pool('exec', { max: 1 });
    for (const call of [pool.call('', sharedBuffer(1)), pool.call('sharedBuffer(1)')].map(rejection))
      assert.match(`${(await call).code} ${(await call).message}`, /^ERR_SERIALIZE .*a remote worker shares no memory/);
    assert.throws(() => kit.template().sendArg({ bytes: sharedBuffer(1) }), { path: 'args[0].bytes' });
    assert.deepEqual(await pool.call('return args[0]', Buffer.alloc(20_000)), Buffer.alloc(20_000));
  }),
  needsAddon,
);

testOnce('without the addon, sharedBuffer says what is missing', async (kit) => {
  const library = libraryWithoutAddon(kit.folder());
  const program = kit.program(`(await import(${JSON.stringify(library)})).sharedBuffer(1)`, { library });
  await once(program.child, 'exit');
  assert.match((await program.closed).stderr, /A shared buffer cannot be used here: it needs warmfork's native addon/);
});
