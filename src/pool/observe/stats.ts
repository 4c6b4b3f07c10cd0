import type { WorkerState } from '../../scheduler/worker-registry.js';
import type { Percentiles } from '../jobs/durations.js';

/** One worker, as `pool.stats()` shows it. */
export interface WorkerStats {
  /** The worker's id. Ids start at 1 and are never reused within a pool. */
  id: number;
  /** The worker's process id, or undefined until the process exists. */
  pid: number | undefined;
  /** Only a `ready` worker is sent new jobs. */
  state: WorkerState;
  /** How many jobs the worker has now, running or waiting. */
  load: number;
  /** How many jobs the worker has been sent in total. */
  jobs: number;
  /** Present only with `stats({ memory: true })`, and only for local workers on Linux. */
  memory?: WorkerMemory;
}

/** The memory of one worker, in MiB. */
export interface WorkerMemory {
  /** Memory that is shared with no other process. This is what `maxMemoryMb` limits. */
  privateMb: number;
  /** The rest of the resident memory: pages still shared with the template, and mapped files such as Node itself. */
  sharedMb: number;
}

/** A snapshot of a pool. */
export interface PoolStats {
  /** The workers that have not exited, oldest first. */
  workers: WorkerStats[];
  /** Jobs not yet sent to a worker. */
  queued: number;
  /** Jobs sent to a worker and not yet settled. */
  running: number;
  /** Jobs that resolved. */
  completed: number;
  /** Accepted jobs that rejected. */
  failed: number;
  /** The time from a call until its job was first in line in a worker. */
  waitMs: Percentiles;
  /** The time from when a job was first in line in its worker until its result or error arrived. */
  runMs: Percentiles;
}
