// npm run soak [-- --jobs N --kills N --seed N --launch fork|spawn --async]
import { parseArgs } from 'node:util';
import { soak } from './soak.js';

const { values } = parseArgs({
  options: {
    jobs: { type: 'string', default: '200000' },
    kills: { type: 'string', default: '1000' },
    seed: { type: 'string', default: String(Date.now() % 1e9) },
    launch: { type: 'string' },
    async: { type: 'boolean', default: false },
  },
});

for (const launch of values.launch ? [values.launch] : ['fork', 'spawn']) {
  const [jobs, kills, seed] = [values.jobs, values.kills, values.seed].map(Number);
  const report = await soak({ launch, async: values.async, jobs, kills, seed });
  console.log(JSON.stringify(report));
  if (report.problems.length > 0) process.exitCode = 1;
}
