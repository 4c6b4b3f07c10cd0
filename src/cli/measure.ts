// What a worker costs, for `warmfork doctor`.
import { setTimeout as sleep } from 'node:timers/promises';
import { privateKbOf } from '../../worker-runtime/worker/memory-gauge.js';
import { rpc, type ReadyInfo, type Template } from '../index.js';

export interface Costs {
  /** The median time from asking for a worker to its first result. */
  startMs: number;
  /** The median of the memory that a worker shares with no other process. Only on Linux. */
  memoryMb?: number;
}

const WORKERS = 5;
/** As in a pool that grows, there is time to fork a spare. */
const PAUSE_MS = 50;

function median(values: number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1]!;
}

/** Closes the template. */
export async function measureLauncher(template: Template): Promise<{ info: ReadyInfo; costs: Costs }> {
  const [times, sizes]: [number[], number[]] = [[], []];
  try {
    let info: ReadyInfo = await template.ready();
    while (times.length < WORKERS) {
      await sleep(PAUSE_MS);
      const startedAt = performance.now();
      // Any function will do, and every Node has this one.
      const worker = rpc(template, { global: 'Number' });
      try {
        await worker.call();
        times.push(performance.now() - startedAt);
        sizes.push((privateKbOf(worker.stats().workers[0]!.pid!) ?? NaN) / 1024);
        info = await worker.ready();
      } finally {
        await worker.destroy();
      }
    }
    return { info, costs: { startMs: median(times), memoryMb: sizes.includes(NaN) ? undefined : median(sizes) } };
  } finally {
    await template.close();
  }
}
