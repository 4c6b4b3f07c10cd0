import { bestSetUp, prepare } from '../contenders/index.js';
import { check, median, ratePerSecond } from '../tools.js';
import { workload } from '../workloads/index.js';

const MEBIBYTE = Buffer.alloc(2 ** 20, 'abcdefg');

async function roundTripUs(pool, durationMs) {
  const times = [];
  for (const end = performance.now() + durationMs; performance.now() < end;) {
    const startedAt = performance.now();
    check(await pool.call(times.length), times.length);
    times.push(performance.now() - startedAt);
  }
  return 1000 * median(times);
}

/** Echoes on two workers, warmed as long as they are timed: a thousand at a time, one, and 1 MiB eight at a time. */
export async function measure(contender, { durationMs }) {
  const createPool = await prepare(contender, workload('nothing'));
  return bestSetUp(contender, async (setUp) => {
    const pool = createPool({ workers: 2, ...setUp });
    const tiny = async (number) => check(await pool.call(number), number);
    await Promise.all([tiny(0), tiny(1)]);
    await ratePerSecond(1000, durationMs, tiny);
    const figures = {
      callsPerSecond: await ratePerSecond(1000, durationMs, tiny),
      roundTripUs: await roundTripUs(pool, durationMs / 2),
    };
    await pool.close();

    const binary = createPool({ workers: 2, isBinary: true, ...setUp });
    const echo = async (number) => {
      const [output, at] = [await binary.call(MEBIBYTE), (number * 7919) % MEBIBYTE.length];
      check(output.length + output[at], MEBIBYTE.length + MEBIBYTE[at]);
    };
    check(MEBIBYTE.equals(await binary.call(MEBIBYTE)), true);
    await ratePerSecond(8, durationMs, echo);
    figures.echoesPerSecond = await ratePerSecond(8, durationMs, echo);
    await binary.close();
    return figures;
  });
}
