// Retires the workers that were started before the program changed its user or groups.
import { currentCredentials } from '../../process/credentials.js';
import type { WorkerRecord } from '../../scheduler/worker-registry.js';

export class CredentialsWatch {
  readonly #workers: () => Iterable<WorkerRecord>;
  readonly #retire: (worker: WorkerRecord) => void;
  /** Those that cannot retire yet, because they are still starting. */
  readonly #outdated = new Set<WorkerRecord>();
  #credentials = currentCredentials();

  constructor(workers: () => Iterable<WorkerRecord>, retire: (worker: WorkerRecord) => void) {
    this.#workers = workers;
    this.#retire = retire;
  }

  /** Call it before a worker is started or given a job. */
  check(): void {
    const credentials = currentCredentials();
    if (credentials !== this.#credentials) for (const worker of this.#workers()) this.#outdated.add(worker);
    this.#credentials = credentials;
    if (this.#outdated.size === 0) return;
    for (const worker of this.#outdated) {
      if (worker.state === 'starting' || worker.state === 'standby') continue;
      this.#outdated.delete(worker);
      if (worker.state === 'ready') this.#retire(worker);
    }
  }
}
