// Runs jobs of several kinds while workers and the template are killed at random, and checks every outcome.
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { run, template } from 'warmfork';
import { descriptorCount, startedProcesses, statOf, until } from '../helpers/processes.js';
import { answerFor } from './job.js';

const WINDOW = 64;
const WORKERS = 4;
const KINDS = { plain: 0.63, throw: 0.04, wait: 0.3, abort: 0.029, retire: 0.001 };

function randomFrom(seed) {
  let state = seed % 2_147_483_646 || 1;
  return () => (state = (state * 48_271) % 2_147_483_647) / 2_147_483_647;
}

function pickKind(draw) {
  return Object.keys(KINDS).find((kind) => (draw -= KINDS[kind]) < 0) ?? 'plain';
}

function isRightOutcome({ number, kind, size }, error, result) {
  if (!error) return kind !== 'throw' && result.equals(answerFor(number, size));
  if (error.code === 'ERR_WORKER_EXITED') return error.reason === 'signal';
  if (error.code === 'ABORT_ERR') return kind === 'abort';
  return kind === 'throw' && error instanceof RangeError && error.message === `job ${number}`;
}

class Killer {
  counts = { workers: 0, templates: 0 };
  #last;

  /** Any process of the pool may be hit, in any stage of its life. */
  strike(random) {
    const kind = random() < 0.1 ? 'templates' : 'workers';
    const isTarget = (pid, { state, ppid } = statOf(pid) ?? {}) =>
      pid !== this.#last && state !== 'Z' && (ppid === process.pid) === (kind === 'templates');
    const targets = startedProcesses().filter((pid) => isTarget(pid));
    const pid = (this.#last = targets[Math.floor(random() * targets.length)]);
    try {
      if (pid && process.kill(pid, 'SIGKILL')) this.counts[kind]++;
    } catch {
      // It had just ended.
    }
  }
}

function footprint() {
  globalThis.gc();
  globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return { memoryMb: Math.round((heapUsed + arrayBuffers) / 1e5) / 10, descriptors: descriptorCount() };
}

function checkRuns(logPath, { settlements, mostRuns, leastRuns }, problems) {
  const runs = new Uint8Array(settlements.length);
  for (const line of readFileSync(logPath, 'latin1').split('\n').slice(0, -1)) runs[line]++;
  for (const [number, count] of runs.entries()) {
    if (settlements[number] !== 1) problems.push(`job ${number} settled ${settlements[number]} times`);
    if (count > mostRuns[number] || count < leastRuns[number]) problems.push(`job ${number} ran ${count} times`);
  }
}

function checkFootprints(samples, problems) {
  // The first quarter warms the JIT up.
  const [early, ...later] = samples.slice(1);
  for (const { memoryMb, descriptors } of later) {
    if (memoryMb > early.memoryMb + 5) problems.push(`memory grew from ${early.memoryMb} to ${memoryMb} MB`);
    // Workers come and go, each with a few.
    if (descriptors > early.descriptors + 8 * WORKERS)
      problems.push(`descriptors grew from ${early.descriptors} to ${descriptors}`);
  }
}

/** Needs --expose-gc. Resolves to a report whose `problems` must be empty. */
export async function soak({ launch, async, jobs, kills, seed }) {
  const [jobRandom, killRandom] = [randomFrom(seed), randomFrom(seed + 1)];
  const folder = mkdtempSync(join(tmpdir(), 'warmfork-'));
  const logPath = join(folder, 'runs');
  const books = { settlements: new Uint8Array(jobs), mostRuns: new Uint8Array(jobs), leastRuns: new Uint8Array(jobs) };
  const [problems, samples, killer] = [[], [], new Killer()];
  const outcomes = {};
  // libuv opens a spare descriptor with the first stream, and keeps it.
  await template({ launch }).close();
  const descriptorsBefore = descriptorCount();

  const warm = template({ launch }).require('./job.js').sendArg(logPath);
  const onError = (error) => (error.cause ?? error).reason === 'signal' || problems.push(error.message);
  const pool = run(warm, './job.js#job', { async, max: WORKERS, load: 4, start: 0, init: './job.js#init', onError });

  function submit(number, onSettled) {
    const job = { number, kind: pickKind(jobRandom()), size: jobRandom() < 0.005 ? 400_000 : 16 };
    const retries = jobRandom() < 0.5 ? 2 : 0;
    const signal = job.kind === 'abort' ? AbortSignal.timeout(Math.floor(jobRandom() * 30)) : undefined;
    books.mostRuns[number] = 1 + retries;
    pool.with({ retries, signal })(number, job.kind, answerFor(number, job.size), (error, result) => {
      if (!isRightOutcome(job, error, result)) problems.push(`job ${number} (${job.kind}): ${error ?? 'wrong result'}`);
      const name = error ? (error.code ?? 'own error') : 'result';
      outcomes[name] = (outcomes[name] ?? 0) + 1;
      books.leastRuns[number] = error?.code ? 0 : 1;
      books.settlements[number]++;
      onSettled();
    });
  }

  let next = 0;
  const lane = async () => {
    while (next < jobs) {
      const number = next++;
      // Paced to finish early, so that strikes which find nobody can be made up for.
      const { workers, templates } = killer.counts;
      if (workers + templates < (kills * number) / (0.9 * jobs) && killRandom() < (4 * kills) / jobs)
        killer.strike(killRandom);
      if (number % Math.floor(jobs / 4) === 0 || number === jobs - 1) samples.push(footprint());
      await new Promise((resolve) => submit(number, resolve));
    }
  };
  await Promise.all(Array.from({ length: WINDOW }, lane));
  await Promise.all([pool.close(), warm.close()]);

  checkRuns(logPath, books, problems);
  checkFootprints(samples, problems);
  rmSync(folder, { recursive: true });
  if (killer.counts.workers + killer.counts.templates < kills) problems.push('too few kills');
  if (descriptorCount() > descriptorsBefore)
    problems.push(`${descriptorCount() - descriptorsBefore} descriptors are left`);
  await until(() => startedProcesses().length === 0, 'every process to end').catch((error) =>
    problems.push(error.message),
  );
  return { launch, async, seed, outcomes, kills: killer.counts, samples, problems };
}
