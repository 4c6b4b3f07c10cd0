/** Each module's `prepare(workload, settings)` does what is done once, and returns a function that makes a pool. */
export const CONTENDERS = {
  warmfork: { module: './warmfork.js', settings: { launch: 'fork' } },
  'warmfork, spawning': { module: './warmfork.js', settings: { launch: 'spawn' } },
  'child_process.fork': { module: './child-process.js' },
};

export async function prepare(name, workload) {
  const { module, settings } = CONTENDERS[name];
  process.env.BENCH_WORKLOAD = workload.path;
  return (await import(module)).prepare(workload, settings);
}
