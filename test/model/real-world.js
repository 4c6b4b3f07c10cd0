// Plays the model's programs on real processes.
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import fc from 'fast-check';
import { run as openPool, template as createTemplate } from 'warmfork';
import { checkHistory, checkMoment } from './invariants.js';
import { programs } from './programs.js';
import { now } from './real-jobs.js';
import { createRun } from './run-program.js';

const JOBS = fileURLToPath(new URL('real-jobs.js', import.meta.url));
/** The kernel may pause a worker between its taking a job and the job's first note. */
const SLACK_MS = 1000;
const LIMIT_MS = 80_000;

async function play(program, template) {
  const folder = mkdtempSync(join(tmpdir(), 'warmfork-model-'));
  const log = join(folder, 'notes');
  writeFileSync(log, '');
  const source = template.fork().sendArg(log);
  const world = {
    slackMs: SLACK_MS,
    now,
    sleep,
    openPool: (options) => openPool(source, JOBS, { ...options, init: `${JOBS}#init` }),
  };
  const run = createRun(world, program);
  const problems = new Set();
  const watch = setInterval(() => checkMoment(run).forEach((problem) => problems.add(problem)), 2);
  const limit = setTimeout(() => (problems.add('the program hangs'), run.pool.destroy()), LIMIT_MS);
  try {
    await run.play(program.commands);
    const notes = readFileSync(log, 'utf8')
      .split('\n')
      .filter(Boolean)
      .map((line) => JSON.parse(line));
    return [...problems, ...checkHistory(run, notes)];
  } finally {
    clearInterval(watch);
    clearTimeout(limit);
    await Promise.all([run.pool.destroy(), source.close()]);
    rmSync(folder, { recursive: true });
  }
}

/** Resolves to what went wrong, each with its program. */
export async function searchOnRealProcesses({ launch, seed, numRuns }) {
  const template = createTemplate({ launch }).require(JOBS);
  const problems = [];
  for (const program of fc.sample(programs, { seed, numRuns }))
    problems.push(...(await play(program, template)).map((problem) => `${problem} in ${JSON.stringify(program)}`));
  await template.close();
  return problems;
}
