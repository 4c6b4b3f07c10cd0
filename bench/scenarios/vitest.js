import { execFile } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { check, timeMs, treeMemoryMb } from '../tools.js';
import { mixedSuite } from '../workloads/mixed-suite.js';
import { reactSuite } from '../workloads/react-suite.js';
import { TESTS_PER_FILE } from '../workloads/vitest-config.js';

const PEERS = fileURLToPath(new URL('../peers', import.meta.url));
const SUITES = { react: reactSuite, mixed: mixedSuite };
const SAMPLE_MS = 100;

/** A whole `vitest run` in a new folder, so that there is no cache of any kind. */
async function runSuite(pool, suite, fileCount) {
  const cwd = mkdtempSync(join(PEERS, 'suite-'));
  try {
    for (const [name, text] of Object.entries(SUITES[suite](fileCount))) writeFileSync(join(cwd, name), text);
    mkdirSync(join(cwd, 'node_modules'));
    symlinkSync(join(PEERS, '../..'), join(cwd, 'node_modules/warmfork'));
    const args = [join(PEERS, 'node_modules/vitest/vitest.mjs'), 'run', '--reporter=json'];
    const env = { ...process.env, POOL: pool, WORKERS: `${availableParallelism()}` };
    const { stdout } = await promisify(execFile)(process.execPath, args, { cwd, env });
    check(JSON.parse(stdout).numPassedTests, fileCount * TESTS_PER_FILE);
  } finally {
    rmSync(cwd, { recursive: true });
  }
}

/** Reading the memory of processes slows them, so time and memory come from separate runs. */
export async function measure(pool, { suite, fileCount, metric }) {
  if (metric === 'time') return { runMs: await timeMs(() => runSuite(pool, suite, fileCount)) };
  let peakMb = 0;
  setInterval(() => (peakMb = Math.max(peakMb, treeMemoryMb(process.pid))), SAMPLE_MS);
  await runSuite(pool, suite, fileCount);
  return { peakMb };
}
