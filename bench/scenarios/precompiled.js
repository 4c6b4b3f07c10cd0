import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { run, template } from 'warmfork';
import { benchRedis } from '../redis.js';
import { check, median } from '../tools.js';

const WORKERS = 5;
const here = (path) => fileURLToPath(new URL(path, import.meta.url));

/** What a new worker has cost by the end of its first job. The first worker is left out, since it fills Node's cache. */
export async function measure(contender, { program, launch }) {
  const cache = mkdtempSync(join(tmpdir(), 'warmfork-bench-'));
  const env = { ...process.env, REDIS_URL: (await benchRedis()).url };
  if (contender === 'NODE_COMPILE_CACHE') env.NODE_COMPILE_CACHE = cache;
  const path = here(`../peers/programs/${program}`);
  const warm = template({ env, launch: contender === 'warmfork' ? launch : 'spawn' }).require(path);
  check((await warm.ready()).launch, contender === 'warmfork' ? 'precompiled' : 'spawn');
  const costs = [];
  for (let index = 0; index <= WORKERS; index++) {
    const pool = run(warm.fork(), `${here('../workloads/own-cost.cjs')}#ownCost`, { max: 1 });
    costs.push(await pool.call(path));
    check(costs.at(-1).isRight, true);
    await pool.close();
    await setTimeout(300);
  }
  rmSync(cache, { recursive: true });
  const medianOf = (metric) => median(costs.slice(1).map((cost) => cost[metric]));
  return { cpuMs: medianOf('cpuMs'), privateMb: medianOf('privateMb') };
}
