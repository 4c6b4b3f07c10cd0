// The program gives up root while it has a template and workers.
import assert from 'node:assert/strict';
import { testEveryLocalWire } from '../helpers/harness.js';
import { untilDead } from '../helpers/processes.js';
import { portableLibrary } from '../helpers/program.js';
import { bodyOf } from '../helpers/source.js';

const needsRoot = { skip: process.getuid?.() !== 0 && 'it needs root' };

/** Every file is where any user can read it. The source sees `warm` and `poolOf`. */
function startAsRoot(kit, source) {
  const cwd = kit.folder();
  const library = portableLibrary(cwd);
  const step = `globalThis.job = (spins) => { while (spins); return [process.getuid(), process.getgid(), process.getgroups().includes(77)].join(); }`;
  const options = { launch: kit.launch, base: cwd, execArgv: kit.flags };
  const program = bodyOf(
    ({ options, run, step, template }) => {
      process.setgroups([77]);
      globalThis.warm = template(options).eval(step);
      globalThis.poolOf = (poolOptions, from = globalThis.warm) => run(from, { global: 'job' }, poolOptions);
    },
    { options, step },
  );
  return kit.program(program + source, { library, cwd });
}

testEveryLocalWire(
  'no job runs with rights that the program has given up',
  async (kit) => {
    const source = bodyOf(async ({ poolOf, warm }) => {
      const pool = poolOf({ max: 2, idle: 2 });
      const seen = [await pool.call()];
      for (const change of [() => process.setgroups([]), () => process.setgid(65534), () => process.setuid(65534)]) {
        const starting = poolOf({ idle: 1 });
        change();
        const callers = [pool, pool.with({ key: 1 }), starting, poolOf(), poolOf({}, warm.fork().eval(''))];
        seen.push(...new Set(await Promise.all(callers.map((caller) => caller.call()))));
      }
      console.log(JSON.stringify(seen));
    });
    assert.deepEqual(await startAsRoot(kit, source).report(), [
      '0,0,true',
      '0,0,false',
      '0,65534,false',
      '65534,65534,false',
    ]);
  },
  needsRoot,
);

testEveryLocalWire(
  'a job that is called after the change does not run as root, however many wait before it',
  async (kit) => {
    const source = bodyOf(async ({ poolOf }) => {
      const pool = poolOf({ max: 1, load: 1 });
      await pool.call();
      const earlier = Array.from({ length: 100 }, () => pool.call());
      process.setuid(65534);
      const later = await Promise.all([pool.with({ priority: 1 }).call(), pool.call()]);
      console.log(JSON.stringify([await earlier[0], ...later]));
    });
    assert.deepEqual(await startAsRoot(kit, source).report(), ['0,0,true', '65534,0,true', '65534,0,true']);
  },
  needsRoot,
);

testEveryLocalWire(
  'a job that waits for a starting worker does not run as root after the change',
  async (kit) => {
    const source = bodyOf(async ({ poolOf, warm }) => {
      await warm.ready();
      const pool = poolOf({ max: 1 });
      const waiting = pool.call();
      // Lets the launch take its process first.
      for (let turn = 0; turn < 50; turn++) await Promise.resolve();
      process.setuid(65534);
      console.log(JSON.stringify(await waiting));
    });
    assert.equal(await startAsRoot(kit, source).report(), '65534,0,true');
  },
  needsRoot,
);

testEveryLocalWire(
  "root's workers can still be ended: by a timeout, by `kill` and by `destroy`",
  async (kit) => {
    const source = bodyOf(async ({ poolOf }) => {
      const pools = [{ timeoutMs: 1000, graceMs: 10 }, {}, {}].map((options) => poolOf({ max: 1, ...options }));
      await Promise.all(pools.map((pool) => pool.call()));
      const pids = pools.map((pool) => pool.stats().workers[0].pid);
      const codes = Promise.all(pools.map((pool) => pool.call(true).catch(({ code }) => code)));
      while (
        !pids.every((pid) =>
          /\) R/.test(process.getBuiltinModule('node:fs').readFileSync('/proc/' + pid + '/stat', 'latin1')),
        )
      );
      await new Promise((resolve) => setTimeout(resolve, 300));
      process.setuid(65534);
      pools[1].kill(1);
      await pools[2].destroy();
      console.log(JSON.stringify({ pids, codes: await codes }));
      setInterval(() => {}, 1e6);
    });
    const { pids, codes } = await startAsRoot(kit, source).report();
    assert.deepEqual(codes, ['ERR_JOB_TIMEOUT', 'ERR_WORKER_EXITED', 'ERR_POOL_CLOSED']);
    await untilDead(...pids);
  },
  needsRoot,
);
