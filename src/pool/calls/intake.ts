// Whether the queue has room, and who waits for that.
import { WarmforkError } from '../../../worker-runtime/shared/errors.js';
import { keepAliveUntil } from '../../support/keep-alive.js';
import { Waiters } from '../../support/waiters.js';
import type { PoolEmitter } from '../observe/events.js';
import type { Placement } from '../../scheduler/job-queue.js';
import type { Job } from '../jobs/job.js';
import type { PoolSettings } from '../settings/pool-settings.js';
import type { Scheduler } from '../../scheduler/scheduler.js';

export class BackPressure {
  readonly #scheduler: Scheduler<Job>;
  readonly #settings: PoolSettings;
  readonly #emitter: PoolEmitter;
  #state: 'drained' | 'queued' | 'draining' = 'drained';
  readonly #waiters = new Waiters();

  constructor(scheduler: Scheduler<Job>, settings: PoolSettings, emitter: PoolEmitter) {
    this.#scheduler = scheduler;
    this.#settings = settings;
    this.#emitter = emitter;
  }

  get needsDrain(): boolean {
    return this.#scheduler.jobs.waiting.jobs > 0;
  }

  /** If it does not fit, the pool takes that as a reason to grow. */
  fits(placement: Placement, bytes: number): boolean {
    const { jobs } = this.#scheduler;
    const { maxQueue, maxQueueBytes } = this.#settings;
    const isWithinLimits = jobs.waiting.jobs < maxQueue && jobs.waiting.bytes + bytes <= maxQueueBytes;
    if (isWithinLimits || jobs.hasRoomFor(placement)) return true;
    this.#scheduler.jobRefused();
    return false;
  }

  fullError(): WarmforkError {
    const { jobs, bytes } = this.#scheduler.jobs.waiting;
    const { maxQueue, maxQueueBytes } = this.#settings;
    const limit = jobs < maxQueue ? `\`maxQueueBytes\` (${maxQueueBytes})` : `\`maxQueue\` (${maxQueue})`;
    const state = `${jobs} jobs of ${bytes} bytes wait for ${this.#scheduler.workers.all.size} workers`;
    const message = `This job would take the queue past ${limit}: ${state}. Call again later.`;
    return new WarmforkError('ERR_QUEUE_FULL', message);
  }

  /** Resolves when it is worth asking again. Rejects if no worker can start. */
  nextChange(): Promise<void> {
    return keepAliveUntil(this.#waiters.add());
  }

  /** Returns whether anybody was waiting. */
  fail(error: Error): boolean {
    return this.#waiters.reject(error);
  }

  queueChanged(): void {
    if (this.needsDrain) {
      this.#state = 'queued';
    } else if (this.#state === 'queued') {
      this.#state = 'draining';
      this.#emitter.tell(this.#drain);
    }
    // Not at once: if a start has just failed, `fail` comes next.
    if (this.#waiters.hasAny) this.#emitter.tell(this.#wake);
  }

  readonly #wake = (): void => this.#waiters.resolve();

  readonly #drain = (): void => {
    if (this.#state !== 'draining') return;
    this.#state = 'drained';
    this.#emitter.events.emit('drain');
  };
}
