// node examples/two-hosts.js [--ssh-config file] host1 host2 …
// Counts primes on hosts that have Node and let you in by key. They need no files, and no warmfork.
import { parseArgs } from 'node:util';
import { remote, run } from 'warmfork';

const { values, positionals: hosts } = parseArgs({
  options: { 'ssh-config': { type: 'string' } },
  allowPositionals: true,
});
if (hosts.length === 0) throw new Error('Name at least one host.');
const ssh = ['ssh', ...(values['ssh-config'] ? ['-F', values['ssh-config']] : []), '-o', 'BatchMode=yes', '--'];

function countPrimes(from, to) {
  let count = 0;
  for (let number = Math.max(2, from); number < to; number++) {
    let divisor = 2;
    while (divisor * divisor <= number && number % divisor !== 0) divisor++;
    if (divisor * divisor > number) count++;
  }
  return { count, where: process.env.SSH_CONNECTION.split(' ').slice(2).join(':') };
}

let turn = 0;
const far = remote({ command: () => [...ssh, hosts[turn++ % hosts.length]] });
far.eval(`globalThis.countPrimes = ${countPrimes.toString()}`);
const workers = 2 * hosts.length;
const pool = run(far, { global: 'countPrimes' }, { idle: workers, max: workers, retries: 1 });
await pool.ready();

const results = await Promise.all(Array.from({ length: 20 }, (_, part) => pool.call(part * 1e5, (part + 1) * 1e5)));
const jobsByHost = new Map();
for (const { where } of results) jobsByHost.set(where, (jobsByHost.get(where) ?? 0) + 1);
for (const [where, jobs] of jobsByHost) console.log(`${where} ran ${jobs} jobs.`);
console.log(
  'There are %d primes under 2,000,000.',
  results.reduce((sum, { count }) => sum + count, 0),
);
await pool.close();
