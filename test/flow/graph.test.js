import assert from 'node:assert/strict';
import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { graph } from 'warmfork/flow';
import { ascending, counted, stage, stageTemplate } from '../helpers/flow.js';
import { range, rejection, testBoth, testEveryWire, testOnce } from '../helpers/harness.js';
import { until } from '../helpers/processes.js';
import { seeded } from '../helpers/seeded.js';

const TREE = range(200).slice(1);

testBoth('results fan out and in, a reducer gives its final result, and blocks end upstream first', async (kit) => {
  const [ended, logged] = [[], []];
  const hook = (name) => ({ onEnd: () => ended.push(name) });
  const blocks = {
    total: { forEach: stage('add'), init: stage('reset'), final: stage('result'), ...hook('total') },
    log: { forEach: (n) => logged.push(n), ...hook('log') },
    evens: { filter: stage('isEven'), out: 'total', ...hook('evens') },
    doubled: { map: stage('double'), parallel: 2, out: ['total', 'log'], ...hook('doubled') },
    source: { map: (n) => n, out: ['evens', 'doubled'], ...hook('source') },
  };
  const run = graph(kit.template(), blocks, { input: 'source' }).run(range(10));
  assert.deepEqual(await run.toArray(), [20 + 90]);
  assert.deepEqual([logged, ended], [range(10).map((n) => 2 * n), ['source', 'evens', 'doubled', 'total', 'log']]);
});

testEveryWire('work that a worker enqueues loops back, and the run ends when it has run dry', async (kit) => {
  const walk = graph(kit.template(), { spread: { map: stage('spread'), parallel: 2, window: 1 } });
  assert.deepEqual(ascending(await walk.run([1]).toArray()), TREE);
});

testBoth('a loop of edges runs dry too, with a batch in it that never fills', async (kit) => {
  const walk = graph(kit.template(), {
    gather: { batch: (items) => items, size: 1000, out: ['children', 'output'] },
    children: { flatMap: stage('children'), out: 'gather' },
  });
  assert.deepEqual(await walk.run([1], { window: 1 }).toArray(), TREE);
});

testOnce('no shape and no bounds deadlock, lose an item or repeat one', async (kit) => {
  const warm = kit.template();
  const name = fc.constantFrom('a', 'b', 'c', 'd', 'output');
  const small = fc.integer({ min: 1, max: 3 });
  const block = fc.record({
    out: fc.uniqueArray(name, { maxLength: 3 }),
    also: name,
    window: small,
    parallel: small,
    ordered: fc.boolean(),
  });
  const holds = async (shapes) => {
    // An item is the number of hops that it has left.
    const reach = (to, hops) => {
      if (to === 'output') return 1;
      return hops === 0
        ? 0
        : [...shapes[to].out, shapes[to].also].reduce((sum, next) => sum + reach(next, hops - 1), 0);
    };
    const toBlock = ({ also, ...options }) => ({
      ...options,
      async flatMap(hops, { enqueue }) {
        if (hops === 0) return [];
        await enqueue(also, hops - 1);
        return [hops - 1];
      },
    });
    const blocks = Object.fromEntries(Object.entries(shapes).map(([key, shape]) => [key, toBlock(shape)]));
    assert.equal((await graph(warm, blocks).run([3, 3, 3, 3]).toArray()).length, 4 * reach('a', 3));
  };
  await fc.assert(fc.asyncProperty(fc.record({ a: block, b: block, c: block, d: block }), holds), seeded(100));
});

testBoth('a worker that enqueues into a later block waits for room there', async (kit) => {
  let [sent, taken] = [0, 0];
  const run = graph(kit.template(), {
    produce: { forEach: stage('exec'), onEvent: () => sent++ },
    consume: { forEach: async () => (await turn(), assert.ok(sent - taken++ <= 3)), window: 2 },
  }).run([`for (let n = 0; n < 100; n++) { await parent.enqueue('consume', n); emit(); }`]);
  await run.drain();
  assert.equal(taken, 100);
});

testOnce('without an input, a run takes items for any block until end()', async (kit) => {
  const run = graph(kit.template(), { first: { map: stage('double'), out: 'second' }, second: { map: String } }).run();
  run.enqueue('first', ...range(100));
  assert.equal((await run.next()).value, '0');
  run.enqueue('second', 'direct');
  assert.throws(() => run.enqueue('third', 1), /names the block 'third'.*first, second/);
  run.end();
  const rest = await run.toArray();
  assert.deepEqual([rest.length, rest.includes('direct')], [100, true]);
  assert.throws(() => run.enqueue('first', 1), /run is over/);
});

testBoth('enqueueing into a block that is unknown or has ended fails that item', async (kit) => {
  const stray = graph(kit.template(), { only: { map: stage('exec') } }).run([`await parent.enqueue('nowhere', 1)`]);
  assert.match((await rejection(stray.drain())).message, /"only" failed at position 0.*'nowhere'/);
  const late = graph(kit.template(), {
    early: { forEach() {}, final: () => 1, out: 'late' },
    late: { map: (n, { enqueue }) => enqueue('early', n) },
  });
  assert.match((await rejection(late.run([]).drain())).message, /"early" has ended/);
});

testBoth('leaving a loop that never runs dry stops every worker', async (kit) => {
  const { warm, workers } = await stageTemplate(kit);
  const input = counted();
  for await (const _ of graph(warm, { again: { map: stage('echo'), out: ['again', 'output'] } }).run(input)) {
    if (input.pulled > 10) break;
  }
  assert.deepEqual(workers(), []);
  await until(() => input.isClosed);
});

testOnce('a graph that cannot work is refused before anything starts', (kit) => {
  const warm = kit.template();
  const map = stage('echo');
  const mistakes = [
    [{ a: { map, out: ['b', 'c'] }, b: { map } }, {}, /`out` of "a" names the block 'c'.*a, b/],
    [{ a: { map } }, { input: 'constructor' }, /`input` names the block 'constructor'/],
    [{ a: { map }, b: { map } }, { maxWorkers: 1 }, /`maxWorkers` \(1\) is below the 2/],
    [{ a: { map, filter: map } }, {}, /exactly one of/],
    [{ a: { map, otu: 'a' } }, {}, /Did you mean `out`/],
    [{ a: { map, final: map, out: 'b' }, b: { map, out: 'a' } }, {}, /would loop back/],
    [{ output: { map } }, {}, /No block can be named/],
    [{}, {}, /object of blocks/],
  ];
  for (const [blocks, options, message] of mistakes) {
    assert.throws(() => graph(warm, blocks, options), { code: 'ERR_INVALID_OPTION', message });
  }
});
