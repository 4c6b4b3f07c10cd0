// The program that a user would write: a warm template, and a pool whose workers run one job each.
// run-case.js starts it, and merges the messages that it sends.
import { run, template } from '../../../dist/bundle/index.js';

const [path, launch] = process.argv.slice(2);
const send = (fields) => new Promise((resolve) => process.send(fields, resolve));

const target = `./${path}`;
const base = new URL('../libraries/', import.meta.url).href;
const warm = template({ launch, base, readyTimeoutMs: 30_000 }).require(target).warm(target, 0);
const idleFailures = [];
const pool = run(warm, target, { max: 1, maxJobs: 1, timeoutMs: 15_000, onError: (error) => idleFailures.push(error) });
// An idle pool does not keep the program alive while it waits for a worker's exit. The channel to the runner does.
process.channel.ref();

try {
  await send({ ready: await pool.ready() });
  const results = [];
  for (const turn of [1, 2, 3]) {
    // The next job starts only after this worker's exit listeners have run, so that it sees any harm that they do.
    const exited = new Promise((resolve) => pool.once('exit', resolve));
    results.push(await pool.call(turn));
    await exited;
  }
  if (idleFailures.length > 0) throw idleFailures[0];
  await send({ results });
} catch (error) {
  await send({ error: [error?.message ?? String(error), error?.cause?.message].filter(Boolean).join(': ') });
}
await pool.destroy();
process.exit();
