import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { run, template } from 'warmfork';
import { pipeline } from 'warmfork/flow';
import { check, timeMs } from '../tools.js';
import stages from '../workloads/stages.cjs';

const STAGES = '../workloads/stages.cjs';
const PIECE_BYTES = 10_000;
const CHECKED_EVERY = 20;

const WAYS = {
  'one process': stages.doAll,
  pipeline: (pieces) =>
    pipeline(template().require(STAGES), { parallel: 'cpus' })
      .map(`${STAGES}#compress`)
      .map(`${STAGES}#seal`)
      .run(pieces)
      .toArray(),
  /** What the machine's cores can give, with one message each way for each. */
  async 'split by hand'(pieces) {
    const max = availableParallelism();
    const size = Math.ceil(pieces.length / max);
    const shares = Array.from({ length: max }, (_, index) => pieces.slice(index * size, (index + 1) * size));
    return (
      await run(template().require(STAGES), `${STAGES}#doAll`, { max, idle: max, load: 1 }).map(shares).toArray()
    ).flat();
  },
};

/** Compresses pieces of TypeScript's source and derives a key from each. The time includes starting the template. */
export async function measure(contender, { items }) {
  const source = readFileSync(fileURLToPath(import.meta.resolve('typescript5')));
  const pieces = Array.from({ length: items }, (_, index) =>
    source.subarray(index * PIECE_BYTES, (index + 1) * PIECE_BYTES),
  );
  let results;
  const totalMs = await timeMs(async () => (results = await WAYS[contender](pieces)));
  check(results.length, items);
  for (let index = 0; index < items; index += CHECKED_EVERY) check(results[index], stages.doAll([pieces[index]])[0]);
  return { totalMs };
}
