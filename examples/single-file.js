// node examples/single-file.js
// The workers' code is in this file too: `eval` sends it, so they load nothing.
import { run, template } from 'warmfork';

/** Sent as text, so it can use nothing else from this file. */
function collatzSteps(start) {
  let steps = 0;
  for (let number = start; number > 1; steps++) number = number % 2 ? 3 * number + 1 : number / 2;
  return steps;
}

const warm = template().eval(`globalThis.collatzSteps = ${collatzSteps.toString()}`);
const pool = run(warm, { global: 'collatzSteps' }, { max: 'cpus', load: 'auto' });

const steps = await Promise.all(Array.from({ length: 10_000 }, (_, start) => pool.call(start)));
const most = Math.max(...steps);
console.log(`Under 10000, ${steps.indexOf(most)} takes the most steps: ${most}.`);
