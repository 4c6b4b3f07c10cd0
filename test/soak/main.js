// npm run soak [-- --jobs N --kills N --seed N --programs N --launch fork|spawn --async]
import { parseArgs } from 'node:util';
import { searchOnRealProcesses } from '../model/real-world.js';
import { soak } from './soak.js';

const { values } = parseArgs({
  options: {
    jobs: { type: 'string', default: '200000' },
    kills: { type: 'string', default: '1000' },
    seed: { type: 'string', default: String(Date.now() % 1e9) },
    programs: { type: 'string', default: '200' },
    launch: { type: 'string' },
    async: { type: 'boolean', default: false },
  },
});

for (const launch of values.launch ? [values.launch] : ['fork', 'spawn']) {
  const [jobs, kills, seed] = [values.jobs, values.kills, values.seed].map(Number);
  const report = await soak({ launch, async: values.async, jobs, kills, seed });
  report.programs = Number(values.programs);
  report.problems.push(...(await searchOnRealProcesses({ launch, seed, numRuns: report.programs })));
  console.log(JSON.stringify(report));
  if (report.problems.length > 0) process.exitCode = 1;
}
