import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { template } from 'warmfork';
import { pipeline } from 'warmfork/flow';
import { check, timeMs } from '../tools.js';
import stages from '../workloads/stages.cjs';

const STAGES = '../workloads/stages.cjs';
const PIECE_BYTES = 10_000;
const CHECKED_EVERY = 20;

/** Compresses pieces of TypeScript's source and derives a key from each. The time includes starting the template. */
export async function measure(contender, { items }) {
  const source = readFileSync(fileURLToPath(import.meta.resolve('typescript5')));
  const pieces = Array.from({ length: items }, (_, index) =>
    source.subarray(index * PIECE_BYTES, (index + 1) * PIECE_BYTES),
  );
  const both = (piece) => stages.seal(stages.compress(piece));
  const inPipeline = () =>
    pipeline(template().require(STAGES), { parallel: 'cpus' })
      .map(`${STAGES}#compress`)
      .map(`${STAGES}#seal`)
      .run(pieces)
      .toArray();
  let results;
  const totalMs = await timeMs(
    async () => (results = contender === 'pipeline' ? await inPipeline() : pieces.map(both)),
  );
  check(results.length, items);
  for (let index = 0; index < items; index += CHECKED_EVERY) check(results[index], both(pieces[index]));
  return { totalMs };
}
