// Compares worker start and memory with child_process.fork, in interleaved rounds.
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { CONTENDERS } from './contenders/index.js';
import { median } from './tools.js';

const ROUNDS = 3;
// It adds 100 ms to each start of Node, which would flatter forking.
delete process.env.NODE_EXTRA_CA_CERTS;

function measure(contender, settings) {
  const args = [fileURLToPath(new URL('measure.js', import.meta.url)), 'start', contender, JSON.stringify(settings)];
  return JSON.parse(execFileSync(process.execPath, args, { stdio: ['ignore', 'pipe', 'inherit'] }));
}

for (const workloadName of ['nothing', 'typescript', 'map']) {
  const names = Object.keys(CONTENDERS);
  const rounds = Array.from({ length: ROUNDS }, () =>
    names.map((name) => measure(name, { workloadName, workers: 16 })),
  );
  const figure = (name, metric) => median(rounds.map((round) => round[names.indexOf(name)][metric]));
  const describe = (name, metric, unit) =>
    `${figure(name, metric).toFixed(1)} ${unit} (${(figure('child_process.fork', metric) / figure(name, metric)).toFixed(1)}×)`;
  console.log(`\n16 workers, ${workloadName} loaded`);
  for (const name of names) {
    console.log(
      `  ${name.padEnd(20)} first result ${describe(name, 'firstResultMs', 'ms').padEnd(20)} memory ${describe(name, 'memoryMb', 'MB')}`,
    );
  }
}
