// Runs a real pool and real job runners in one process and in virtual time. Only the processes and wires are simulated.
import { AsyncLocalStorage } from 'node:async_hooks';
import { resolvePoolOptions } from '../../dist/src/pool/settings/pool-settings.js';
import { createPool } from '../../dist/src/pool/pool.js';
import { systemClock } from '../../dist/worker-runtime/shared/clock.js';
import { VirtualClock } from '../helpers/virtual-clock.js';
import { checkHistory, checkMoment } from './invariants.js';
import { createRun } from './run-program.js';
import { SimulatedProcess } from './simulated-process.js';

const START_MS = 3;
/** No program needs this long. */
const LIMIT_MS = 3_600_000;

class VirtualWorld {
  slackMs = 0;
  notes = [];
  clock = new VirtualClock();
  #lastPid = 0;

  now = () => this.clock.now();
  sleep = (ms) => new Promise((resolve) => this.clock.after(ms, resolve));

  openPool(options) {
    return createPool(this.#lease(), resolvePoolOptions('./jobs.js', options, '/'));
  }

  #lease() {
    return {
      launcher: { info: { launch: 'fork', cautions: [] }, prepareAhead() {} },
      sentArgs: [],
      launch: () => this.sleep(START_MS).then(() => new SimulatedProcess(this, ++this.#lastPid)),
      reloaded: () => this.#lease(),
      release: async () => {},
    };
  }
}

const afterMicrotasks = (callback) => queueMicrotask(() => process.nextTick(callback));

/** Resolves to what went wrong. */
export async function playInVirtualTime(program) {
  const world = new VirtualWorld();
  const real = { ...systemClock };
  // Before Node 24, each job runner's storage would slow every later promise down for good.
  const [storages, { run: runInStorage }] = [new Set(), AsyncLocalStorage.prototype];
  AsyncLocalStorage.prototype.run = function (...args) {
    storages.add(this);
    return runInStorage.apply(this, args);
  };
  Object.assign(systemClock, { now: world.now, after: (ms, callback) => world.clock.after(ms, callback) });
  try {
    const run = createRun(world, program);
    let isOver = false;
    const played = run.play(program.commands).finally(() => (isOver = true));
    const problems = [];
    // Every promise and tick that an event causes runs before the next event.
    const step = () => new Promise(afterMicrotasks).then(() => world.now() < LIMIT_MS && world.clock.runNext());
    for (let checkedAt = 0; !isOver && problems.length === 0 && (await step());) {
      // A wrong state that lasts is found all the same, and `stats()` after every event would take most of the time.
      if (world.now() - checkedAt < 1) continue;
      checkedAt = world.now();
      problems.push(...checkMoment(run));
    }
    if (isOver) problems.push(...(await played.then(() => checkHistory(run, world.notes))));
    else if (problems.length === 0) problems.push('the program hangs');
    void run.pool.destroy();
    while (await step());
    return problems;
  } finally {
    Object.assign(systemClock, real);
    AsyncLocalStorage.prototype.run = runInStorage;
    for (const storage of storages) storage.disable();
  }
}
