// Retires the workers that were started before the program changed its user or groups.
import { currentCredentials } from '../../process/credentials.js';
import type { WorkerRecord } from '../../scheduler/worker-registry.js';

/** Reading the credentials costs as much as a tiny job. So a stream of jobs from the queue is checked only this often. */
const RECHECK_MS = 1;

export class CredentialsWatch {
  /** Whether `check` must be called before the next job is sent. */
  isCheckDue = false;
  readonly #workers: () => Iterable<WorkerRecord>;
  readonly #retire: (worker: WorkerRecord) => void;
  /** Those that cannot retire yet, because they are still starting. */
  readonly #outdated = new Set<WorkerRecord>();
  #credentials = currentCredentials();
  #recheckAt = 0;

  constructor(workers: () => Iterable<WorkerRecord>, retire: (worker: WorkerRecord) => void) {
    this.#workers = workers;
    this.#retire = retire;
  }

  /** Call it for each event after which a job may be sent, except for the end of another job. */
  markDue(): void {
    this.isCheckDue = true;
  }

  jobLeft(time: number): void {
    if (time < this.#recheckAt) return;
    this.#recheckAt = time + RECHECK_MS;
    this.isCheckDue = true;
  }

  check(): void {
    const credentials = currentCredentials();
    if (credentials !== this.#credentials) for (const worker of this.#workers()) this.#outdated.add(worker);
    this.#credentials = credentials;
    this.isCheckDue = false;
    if (this.#outdated.size === 0) return;
    for (const worker of this.#outdated) {
      if (worker.state === 'starting' || worker.state === 'standby') continue;
      this.#outdated.delete(worker);
      if (worker.state === 'ready') this.#retire(worker);
    }
    this.isCheckDue = this.#outdated.size > 0;
  }
}
