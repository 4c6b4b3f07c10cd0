// node bench/vitest-project.js <folder> [--project name] [--rounds N] [filter…]
// Runs the Vitest suite of any installed project under `forks` and under warmfork, and compares outcomes and times.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { availableParallelism, tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { warmforkPool } from 'warmfork/vitest';
import { median, timeMs } from './tools.js';

const options = Object.fromEntries(['project', 'rounds', 'pool', 'output'].map((name) => [name, { type: 'string' }]));
const { values: flags, positionals } = parseArgs({ options, allowPositionals: true });
const [folder, ...filters] = positionals;

/** In a process of its own. It changes the pool of the loaded config, so that the project's files stay as they are. */
async function runSuite() {
  const installed = dirname(createRequire(resolve('package.json')).resolve('vitest/package.json'));
  const { createVitest } = await import(pathToFileURL(join(installed, 'dist/node.js')));
  Object.assign(process.env, { VITEST: 'true', NODE_ENV: 'test' });
  const settings = { watch: false, cache: false, reporters: [{}], coverage: { enabled: false } };
  const vitest = await createVitest('test', {
    ...settings,
    maxWorkers: availableParallelism(),
    project: flags.project,
  });
  const poolRunner = flags.pool === 'warmfork' ? warmforkPool({ verbose: true }) : undefined;
  for (const { config } of vitest.projects) Object.assign(config, { pool: flags.pool, poolRunner });
  const { testModules, unhandledErrors } = await vitest.start(filters);
  await vitest.close();
  const outcomes = testModules.flatMap((file) =>
    [file, ...file.children.allTests()].map(
      (each) => `${file.moduleId} ${each.fullName ?? ''}: ${each.result?.().state ?? each.state()}`,
    ),
  );
  const report = { files: testModules.length, outcomes: [...outcomes, `${unhandledErrors.length} unhandled errors`] };
  writeFileSync(flags.output, JSON.stringify(report));
  process.exit(0);
}

async function compare() {
  const output = join(mkdtempSync(join(tmpdir(), 'warmfork-bench-')), 'report.json');
  const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined };
  const times = { forks: [], warmfork: [] };
  const reports = {};
  for (let round = 0; round < Number(flags.rounds ?? 1); round++) {
    for (const pool of Object.keys(times)) {
      const args = [fileURLToPath(import.meta.url), ...process.argv.slice(2), '--pool', pool, '--output', output];
      times[pool].push(
        await timeMs(() => execFileSync(process.execPath, args, { cwd: folder, env, stdio: 'inherit' })),
      );
      reports[pool] = JSON.parse(readFileSync(output, 'utf8'));
    }
    const { forks, warmfork } = reports;
    const differences = [
      ...warmfork.outcomes.filter((line) => !forks.outcomes.includes(line)).map((line) => `warmfork: ${line}`),
      ...forks.outcomes.filter((line) => !warmfork.outcomes.includes(line)).map((line) => `forks: ${line}`),
    ];
    const [tests, failed] = [
      forks.outcomes.length - 1 - forks.files,
      forks.outcomes.filter((line) => line.endsWith('failed')),
    ];
    console.log(
      [
        ...differences,
        `${forks.files} files, ${tests} tests, ${failed.length} failures, ${differences.length} differences`,
      ].join('\n'),
    );
    if (differences.length > 0) process.exitCode = 1;
  }
  rmSync(dirname(output), { recursive: true });
  const [theirs, ours] = Object.values(times).map((list) => median(list) / 1000);
  console.log(`forks ${theirs.toFixed(1)} s, warmfork ${ours.toFixed(1)} s: ${(theirs / ours).toFixed(2)}×`);
}

await (flags.pool ? runSuite() : compare());
