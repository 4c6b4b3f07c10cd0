// npm run stress [forks]
import { stressForks } from './forks.js';

const wanted = Number(process.argv[2] ?? 10_000);
const onProgress = (forks, failures) => console.error(`${forks} forks, ${failures} failures`);
const { forks, failures } = await stressForks({ forks: wanted, perTemplate: 250, onProgress });
for (const failure of failures) console.log(failure);
console.log(`${forks} of ${wanted} forks worked on Node ${process.version}; ${failures.length} hung or crashed.`);
process.exitCode = forks === wanted && failures.length === 0 ? 0 : 1;
