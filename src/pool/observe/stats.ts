import { createHistogram } from 'node:perf_hooks';
import type { WorkerState } from '../../scheduler/worker-registry.js';

/** Milliseconds, over the pool's whole life, to within 5%. All are 0 until a job has finished. */
export interface Percentiles {
  /** The median. */
  p50: number;
  /** Nine in ten took no longer. */
  p90: number;
  /** Ninety-nine in a hundred took no longer. */
  p99: number;
  /** The longest. */
  max: number;
}

/** One worker, as `pool.stats()` shows it. */
export interface WorkerStats {
  /** From 1; never reused in a pool. */
  id: number;
  /** Undefined until its process exists. */
  pid: number | undefined;
  /** Only a `ready` worker is sent new jobs. */
  state: WorkerState;
  /** Jobs that it has now. */
  load: number;
  /** Jobs that it has been sent in all. */
  jobs: number;
  /** Only with `stats({ memory: true })`, for a worker on this machine, on Linux. */
  memory?: WorkerMemory;
}

/** The memory of one worker, in MiB. */
export interface WorkerMemory {
  /** What no other process uses. `maxMemoryMb` limits this. */
  privateMb: number;
  /** The rest of its resident memory: what it still shares with the template, and mapped files such as Node itself. */
  sharedMb: number;
}

/** A snapshot of a pool. */
export interface PoolStats {
  /** Those that have not exited, oldest first. */
  workers: WorkerStats[];
  /** Jobs not yet sent to a worker. */
  queued: number;
  /** Jobs sent to a worker and not yet settled. */
  running: number;
  /** Jobs that resolved. */
  completed: number;
  /** Accepted jobs that rejected. */
  failed: number;
  /** From the call until the job's turn came in a worker. */
  waitMs: Percentiles;
  /** From then until its outcome arrived. */
  runMs: Percentiles;
}

/** Durations, kept in microseconds to two significant figures. */
export class Durations {
  readonly #histogram = createHistogram({ figures: 2 });

  record(ms: number): void {
    this.#histogram.record(Math.max(1, Math.round(ms * 1000)));
  }

  percentiles(): Percentiles {
    const at = (percent: number): number => this.#histogram.percentile(percent) / 1000;
    return { p50: at(50), p90: at(90), p99: at(99), max: at(100) };
  }
}
