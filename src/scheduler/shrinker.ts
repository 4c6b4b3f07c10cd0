// The part of the scheduler that decides which workers without work stop, and when.
import type { Clock } from '../../worker-runtime/shared/clock.js';
import type { Alarm } from './alarm.js';
import type { Dispatcher } from './dispatcher.js';
import type { Queueable } from './job-queue.js';
import type { WorkerRegistry, WorkerRecord } from './worker-registry.js';
import type { Sizes } from './sizes.js';

export class Shrinker<Job extends Queueable> {
  readonly #workers: WorkerRegistry;
  readonly #jobs: Dispatcher<Job>;
  readonly #clock: Clock;
  readonly #alarm: Alarm;
  readonly #stop: (worker: WorkerRecord) => void;

  /** The alarm must lead to `stopIdle`. */
  constructor(
    workers: WorkerRegistry,
    jobs: Dispatcher<Job>,
    clock: Clock,
    alarm: Alarm,
    stop: (worker: WorkerRecord) => void,
  ) {
    this.#workers = workers;
    this.#jobs = jobs;
    this.#clock = clock;
    this.#alarm = alarm;
    this.#stop = stop;
  }

  /** This runs after most jobs, so it leaves looking at each worker to the alarm. */
  noteSurplus(sizes: Sizes): void {
    if (this.#workers.count.idle > sizes.maxIdle) this.stopIdle(sizes);
    else this.#alarm.ringBy(this.#clock.now() + sizes.stopMs);
  }

  stopIdle({ idle, maxIdle, stopMs }: Sizes): void {
    const { count } = this.#workers;
    const now = this.#clock.now();
    const longestIdleFirst = this.#workers.idle().toSorted((a, b) => a.idleSince - b.idleSince || b.id - a.id);
    for (const worker of longestIdleFirst) {
      if (count.idle <= idle) return;
      const dueAt = worker.idleSince + stopMs;
      if (count.idle <= maxIdle && now < dueAt) return this.#alarm.ringBy(dueAt);
      this.#stop(worker);
    }
  }

  /** While the pool winds down. */
  stopUnneeded(): void {
    if (this.#jobs.queue.length > 0) return;
    const { count, all } = this.#workers;
    if (count.idle + count.starting > 0) {
      for (const worker of all) {
        if (worker.isIdle || (worker.state === 'starting' && !this.#jobs.owesJobs(worker))) this.#stop(worker);
      }
    }
    this.#alarm.clear();
  }
}
