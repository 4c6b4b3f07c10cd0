// Describes the hardware and how many workers fit. systeminformation takes 200 ms, so only `doctor` uses this file.
import { cpu } from 'systeminformation/cpu';
import { mem } from 'systeminformation/mem';

export interface Machine {
  /** The processor's name. The counts below are for the whole machine, regardless of this process's limits. */
  processor: string;
  sockets: number;
  cores: number;
  threads: number;
  /** The number of slower cores in a hybrid processor, otherwise 0. */
  efficiencyCores: number;
  totalMemoryMb: number;
  /** What can be used without swapping, within a container's limit if there is one. */
  availableMemoryMb: number;
}

/** The share of available memory to give to workers. The rest is left for the parent, and for workers that grow. */
const SHARE_FOR_WORKERS = 0.8;

export async function describeMachine(): Promise<Machine | undefined> {
  const [processor, memory] = await Promise.all([cpu(), mem()]);
  if (!processor || !memory) return undefined;
  const limit = process.constrainedMemory();
  const leftInCgroup = limit > 0 && limit < memory.total ? process.availableMemory() : Infinity;
  return {
    processor: `${processor.manufacturer} ${processor.brand}`.trim(),
    sockets: processor.processors,
    cores: processor.physicalCores,
    threads: processor.cores,
    efficiencyCores: processor.efficiencyCores ?? 0,
    totalMemoryMb: memory.total / 2 ** 20,
    availableMemoryMb: Math.min(memory.available, leftInCgroup) / 2 ** 20,
  };
}

/** One worker for each usable core, or fewer if that many do not fit in memory. */
export function recommendMax(
  cpus: number,
  availableMb: number,
  workerMb: number,
): { max: number; fitInMemory: number } {
  const fitInMemory = Math.floor((availableMb * SHARE_FOR_WORKERS) / workerMb);
  return { max: Math.max(1, Math.min(cpus, fitInMemory)), fitInMemory };
}
