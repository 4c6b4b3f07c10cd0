/** Options for fast-check. SEED and RUNS in the environment search further than the suite does. */
export function seeded(numRuns) {
  return { seed: Number(process.env.SEED ?? 20_261_225), numRuns: Number(process.env.RUNS ?? numRuns) };
}
