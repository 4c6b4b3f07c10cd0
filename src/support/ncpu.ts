import { availableParallelism } from 'node:os';
import { readAffinity, readQuota } from './cpu-limits.js';
import { invalidOption } from './errors.js';
import { isCount, show } from './inspect-values.js';

/** How many CPUs this process may use, taking its CPU affinity and cgroup quota into account. */
export interface CpuCount {
  /** Physical cores. */
  cpus: number;
  /** Execution units, also called logical CPUs: a core with two hyperthreads counts as two. */
  eus: number;
}

/** @internal Limits the machine's counts, which may be missing, by the affinity and quota found under `root`. */
export function usableCpus(machine: Partial<CpuCount>, fallback: number, root = '/'): CpuCount {
  if (!isCount(fallback, 1) || fallback === Infinity) {
    throw invalidOption(`The fallback for the CPU count must be a whole number from 1, not ${show(fallback)}.`);
  }
  const affinity = readAffinity(root);
  const eus = Math.min(affinity.eus ?? (machine.eus || fallback), readQuota(root));
  return { cpus: Math.min(eus, affinity.cpus ?? (machine.cpus || eus)), eus };
}

let hardware: Promise<Partial<CpuCount>> | undefined;

// systeminformation takes about 200 ms, so it is imported on demand and its answer is cached.
async function askHardware(): Promise<Partial<CpuCount>> {
  try {
    const { physicalCores, cores } = await (await import('systeminformation/cpu')).cpu();
    return { cpus: Math.ceil(physicalCores), eus: cores };
  } catch {
    return {};
  }
}

/** Counts the cores and execution units that this process may use. `fallback` is used if neither can be determined. */
export async function ncpu(fallback = 1): Promise<CpuCount> {
  const isKnownFromLinux = readAffinity('/').cpus !== undefined;
  return usableCpus(isKnownFromLinux ? {} : await (hardware ??= askHardware()), fallback);
}

/** The synchronous form of `ncpu`. Outside Linux it cannot tell cores from hyperthreads, so `cpus` equals `eus`. */
export function ncpuSync(fallback = 1): CpuCount {
  return usableCpus({ eus: availableParallelism() }, fallback);
}
