// Runs a real pool and real job runners in one process and in virtual time. Only the processes and wires are simulated.
import { settlePoolOptions } from '../../dist/src/pool/options.js';
import { createPool } from '../../dist/src/pool/pool.js';
import { systemClock } from '../../dist/worker-runtime/clock.js';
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
    return createPool(this.#snapshot(), settlePoolOptions('./jobs.js', options, '/'));
  }

  #snapshot() {
    return {
      launcher: { info: { launch: 'fork', cautions: [] }, prepareAhead() {} },
      sentArgs: [],
      launch: () => this.sleep(START_MS).then(() => new SimulatedProcess(this, ++this.#lastPid)),
      anew: () => this.#snapshot(),
      release: async () => {},
    };
  }
}

const afterMicrotasks = (callback) => queueMicrotask(() => process.nextTick(callback));

/** Resolves to what went wrong. */
export async function playInVirtualTime(program) {
  const world = new VirtualWorld();
  const real = { ...systemClock };
  Object.assign(systemClock, { now: world.now, after: (ms, callback) => world.clock.after(ms, callback) });
  try {
    const run = createRun(world, program);
    let isOver = false;
    const played = run.play(program.commands).finally(() => (isOver = true));
    const problems = [];
    // Every promise and tick that an event causes runs before the next event.
    const step = () => new Promise(afterMicrotasks).then(() => world.now() < LIMIT_MS && world.clock.runNext());
    while ((await step()) && problems.length === 0) problems.push(...checkMoment(run));
    if (isOver) return (await played, [...problems, ...checkHistory(run, world.notes)]);

    if (problems.length === 0) problems.push('the program hangs');
    void run.pool.destroy();
    while (await step());
    return problems;
  } finally {
    Object.assign(systemClock, real);
  }
}
