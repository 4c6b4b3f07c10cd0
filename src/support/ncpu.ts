import { availableParallelism } from 'node:os';
import { readAffinity, readQuota } from './cpu-limits.js';
import { invalidOption } from './errors.js';
import { isCount, show } from './inspect-values.js';

/** What this process may use, after affinity and cgroup quota. */
export interface CpuCount {
  /** Cores. */
  cpus: number;
  /** Execution units: cores, and their hyperthreads. */
  eus: number;
}

/** @internal Corrects the machine's figures, any of which may be missing, by what Linux says under `root`. */
export function usableCpus(machine: Partial<CpuCount>, fallback: number, root = '/'): CpuCount {
  if (!isCount(fallback, 1) || fallback === Infinity) {
    throw invalidOption(`The fallback for the CPU count must be a whole number from 1, not ${show(fallback)}.`);
  }
  const affinity = readAffinity(root);
  const eus = Math.min(affinity.eus ?? (machine.eus || fallback), readQuota(root));
  return { cpus: Math.min(eus, affinity.cpus ?? (machine.cpus || eus)), eus };
}

let hardware: Promise<Partial<CpuCount>> | undefined;

// Imported late and asked only once, because it takes about 200 ms.
async function askHardware(): Promise<Partial<CpuCount>> {
  try {
    const { physicalCores, cores } = await (await import('systeminformation/cpu')).cpu();
    return { cpus: Math.ceil(physicalCores), eus: cores };
  } catch {
    return {};
  }
}

/** The cores and execution units that this process may use. `fallback` stands in where neither can be found. */
export async function ncpu(fallback = 1): Promise<CpuCount> {
  const hasLinuxTold = readAffinity('/').cpus !== undefined;
  return usableCpus(hasLinuxTold ? {} : await (hardware ??= askHardware()), fallback);
}

/** As `ncpu`, without waiting. Outside Linux it cannot tell cores from hyperthreads, and counts both. */
export function ncpuSync(fallback = 1): CpuCount {
  return usableCpus({ eus: availableParallelism() }, fallback);
}
