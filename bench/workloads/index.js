// Each workload is a module whose `job` every contender runs. `sample(n)` gives an input and the right output.
import { fileURLToPath } from 'node:url';

const samples = {
  nothing: (n) => [n, n],
  typescript: (n) => [
    `interface P { x: number }\nconst f${n} = <T extends P>(p: T): number => p.x + ${n};`,
    `const f${n} = (p) => p.x + ${n};\n`,
  ],
  map: (n) => [n * 997, `name${n * 997}`],
  search: (n) => [n * 997, `name${(n * 997 + 7919) % 1e6}`],
  copy: (n) => [n, `name${(n * 997 + 7919) % 1e6}`],
};

/** What a template does before it forks. A peer's worker could do the same, but its first result would come later. */
const warmUps = { typescript: 30 };

export function workload(name) {
  const sample = samples[name];
  return {
    path: fileURLToPath(new URL(`${name}.cjs`, import.meta.url)),
    sample,
    warmUpInputs: Array.from({ length: warmUps[name] ?? 0 }, (_, n) => sample(1000 + n)[0]),
  };
}
