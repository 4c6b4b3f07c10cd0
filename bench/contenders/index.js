// A contender's `prepare(workload, settings)` does what is done once, and returns a function that makes a pool.
import { isHigherBetter } from '../tools.js';

function ours(settings) {
  return { kind: 'ours', module: './warmfork.js', settings: { launch: 'fork', ...settings }, canRecycle: true };
}

function peer(library, kind, abilities) {
  return { kind, module: '../peers/pools.js', settings: { library, isThreads: kind === 'threads' }, ...abilities };
}

export const CONTENDERS = {
  warmfork: ours(),
  'warmfork auto': ours({ load: 'auto' }),
  'warmfork load 1': ours({ load: 1 }),
  'warmfork 100 MB': ours({ maxMemoryMb: 100 }),
  'warmfork with limits': ours({ limits: { memoryMb: 200, cpuMs: 5000 } }),
  'warmfork spawn': ours({ launch: 'spawn' }),
  'child_process.fork': { kind: 'bare', module: './child-process.js' },
  piscina: peer('piscina', 'threads', { canGoDeep: true }),
  'poolifier threads': peer('poolifier', 'threads', { canGoDeep: true }),
  'tinypool threads': peer('tinypool', 'threads', { canGoDeep: true, canRecycle: true }),
  'workerpool threads': peer('workerpool', 'threads'),
  'jest-worker threads': peer('jest-worker', 'threads'),
  'poolifier processes': peer('poolifier', 'processes', { canGoDeep: true }),
  'tinypool processes': peer('tinypool', 'processes', { canGoDeep: true, canRecycle: true }),
  'workerpool processes': peer('workerpool', 'processes'),
  'jest-worker processes': peer('jest-worker', 'processes', { canRecycle: true }),
  'worker-farm': peer('worker-farm', 'processes', { canGoDeep: true, canRecycle: true }),
};

export async function prepare(name, workload) {
  const { module, settings } = CONTENDERS[name];
  process.env.BENCH_WORKLOAD = workload.path;
  return (await import(module)).prepare(workload, settings);
}

/** The best figure of each metric over the ways in which the contender can be set up. */
export async function bestSetUp(name, measure) {
  const shallow = await measure({ isDeep: false });
  if (!CONTENDERS[name].canGoDeep) return shallow;
  const deep = await measure({ isDeep: true });
  const best = (metric) => Math[isHigherBetter(metric) ? 'max' : 'min'](shallow[metric], deep[metric]);
  return Object.fromEntries(Object.keys(shallow).map((metric) => [metric, best(metric)]));
}
