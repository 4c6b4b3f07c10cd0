// The part of the scheduler that decides which workers without work stop, and when.
import type { Clock } from '../../worker-runtime/clock.js';
import type { Alarm } from './alarm.js';
import type { Dispatcher } from './dispatcher.js';
import type { Queueable } from './job-queue.js';
import type { Roster, Slot } from './roster.js';
import type { Sizes } from './sizes.js';

export class Shrinker<Job extends Queueable> {
  readonly #roster: Roster;
  readonly #jobs: Dispatcher<Job>;
  readonly #clock: Clock;
  readonly #alarm: Alarm;
  readonly #stop: (worker: Slot) => void;

  /** The alarm must lead to `stopIdle`. */
  constructor(roster: Roster, jobs: Dispatcher<Job>, clock: Clock, alarm: Alarm, stop: (worker: Slot) => void) {
    this.#roster = roster;
    this.#jobs = jobs;
    this.#clock = clock;
    this.#alarm = alarm;
    this.#stop = stop;
  }

  /** This runs after most jobs, so it leaves looking at each worker to the alarm. */
  noteSurplus(sizes: Sizes): void {
    if (this.#roster.count.idle > sizes.maxIdle) this.stopIdle(sizes);
    else this.#alarm.ringBy(this.#clock.now() + sizes.stopMs);
  }

  stopIdle({ idle, maxIdle, stopMs }: Sizes): void {
    const { count } = this.#roster;
    const now = this.#clock.now();
    const longestIdleFirst = this.#roster.idle().toSorted((a, b) => a.idleSince - b.idleSince || b.id - a.id);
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
    const { count, all } = this.#roster;
    if (count.idle + count.starting > 0) {
      for (const worker of all) {
        if (worker.isIdle || (worker.state === 'starting' && !this.#jobs.owesJobs(worker))) this.#stop(worker);
      }
    }
    this.#alarm.clear();
  }
}
