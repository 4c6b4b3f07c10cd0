// A stream occupies its worker until it has been read. If its reader awaits another job of the same pool, and no other
// worker can run that job, the program deadlocks. The pool cannot tell that from a slow reader, so it only warns.
import { systemClock } from '../../../worker-runtime/shared/clock.js';
import { describeFunction } from '../../../worker-runtime/shared/protocol/bodies.js';
import type { Scheduler } from '../../scheduler/scheduler.js';
import type { WorkerRecord } from '../../scheduler/worker-registry.js';
import { warn } from '../../support/errors.js';
import type { Job } from '../jobs/job.js';
import type { PoolSettings } from '../settings/pool-settings.js';

const UNREAD_MS = 1000;

export class DeadlockWarning {
  readonly #scheduler: Scheduler<Job>;
  readonly #settings: PoolSettings;
  readonly #jobsIn: (worker: WorkerRecord) => Job[];
  #state: 'idle' | 'watching' | 'warned' = 'idle';

  constructor(scheduler: Scheduler<Job>, settings: PoolSettings, jobsIn: (worker: WorkerRecord) => Job[]) {
    this.#scheduler = scheduler;
    this.#settings = settings;
    this.#jobsIn = jobsIn;
  }

  /** Call while a stream is paused, whenever jobs may have begun to wait. */
  check(): void {
    if (this.#state !== 'idle' || this.#scheduler.jobs.waiting.jobs === 0) return;
    this.#state = 'watching';
    systemClock.after(UNREAD_MS, () => this.#warnIfBlocked());
  }

  #warnIfBlocked(): void {
    this.#state = 'idle';
    const { jobs, sizes } = this.#scheduler;
    const workers = [...this.#scheduler.workers.all];
    const held = workers.filter((worker) => this.#isHeld(worker));
    const counted = workers.filter((worker) => worker.countsTowardMax);
    const areAllHeld = counted.length >= sizes.max && counted.every((worker) => held.includes(worker));
    const chosen = held.find((worker) => jobs.hasJobsFor(worker));
    if (areAllHeld && jobs.queue.length > 0) {
      const advice = 'Raise `max`, or read the stream to its end first.';
      this.#warn(counted, `every worker (\`max\` is ${sizes.max})`, advice);
    } else if (chosen) {
      const advice = 'Give those calls no `key` or `worker`, or read the stream to its end first.';
      this.#warn([chosen], `worker ${chosen.id}, which their \`key\`, \`worker\` or \`broadcast\` needs,`, advice);
    } else if (workers.some((worker) => this.#jobsIn(worker).some((job) => job.extras?.pausedAt !== undefined))) {
      this.check();
    }
  }

  #unreadStreams(worker: WorkerRecord): Job[] {
    return this.#jobsIn(worker).filter((job) => systemClock.now() - (job.extras?.pausedAt ?? Infinity) >= UNREAD_MS);
  }

  #isHeld(worker: WorkerRecord): boolean {
    const room = this.#settings.async && worker.state === 'ready' ? this.#scheduler.jobs.load : 1;
    return this.#unreadStreams(worker).length >= room;
  }

  #warn(held: WorkerRecord[], who: string, advice: string): void {
    this.#state = 'warned';
    const [stream] = held.flatMap((worker) => this.#unreadStreams(worker));
    const name = describeFunction(this.#settings.target, stream?.settings.name);
    const message =
      `Calls cannot start, because ${who} is held by a stream that is not being read (${name}). ` +
      `If the stream's reader is waiting for one of those calls, that is a deadlock. ${advice}`;
    warn(message, 'WARMFORK_DEADLOCK');
  }
}
