import { Backoff } from './backoff.js';

/** While calls wait with no worker to take them, a long pause would be a hang. */
const MAX_URGENT_DELAY_MS = 1000;
const MAX_DELAY_MS = 30_000;
/** A worker that dies this soon after it was ready, and never got a job, probably dies of its own accord. */
const EARLY_DEATH_MS = 1000;
/** How many starts in a row may be killed from outside before the waiting calls are told. */
const MAX_KILLED_STARTS = 5;

/** Says when the next worker may start: growth is paced, replacements are not, and failures back off. */
export class StartThrottle {
  newestId = 0;
  readonly #startMs: number;
  readonly #failedStarts = new Backoff();
  readonly #earlyDeaths = new Backoff();
  #lastStartAt = -Infinity;
  /** Workers that were lost and not yet replaced. */
  #vacancies = 0;
  #hasDefiniteFailure = false;

  constructor(startMs: number) {
    this.#startMs = startMs;
  }

  /** Whether there is little hope in waiting for another start. */
  get isHopeless(): boolean {
    return this.#hasDefiniteFailure || this.#failedStarts.count >= MAX_KILLED_STARTS;
  }

  /** `isUrgent`: calls, or `ready()`, are waiting while no worker is ready. */
  nextStartAt({ starting, ready }: { starting: number; ready: number }, isUrgent: boolean): number {
    // One at a time while starts fail, so that there comes a moment at which none is left to wait for.
    if (this.#failedStarts.count > 0 && starting > 0) return Infinity;
    const pacedAt = starting + ready === 0 || this.#vacancies > 0 ? -Infinity : this.#lastStartAt + this.#startMs;
    if (isUrgent) return Math.max(pacedAt, this.#failedStarts.endsAt(MAX_URGENT_DELAY_MS));
    return Math.max(pacedAt, this.#failedStarts.endsAt(MAX_DELAY_MS), this.#earlyDeaths.endsAt(MAX_DELAY_MS, 1));
  }

  /** Returns the new worker's id. */
  recordStart(now: number): number {
    this.#lastStartAt = now;
    this.#vacancies = Math.max(0, this.#vacancies - 1);
    return ++this.newestId;
  }

  workerReady(): void {
    this.#failedStarts.reset();
    this.#hasDefiniteFailure = false;
  }

  startFailed(id: number, wasKilled: boolean, now: number): void {
    this.#vacancies++;
    this.#failedStarts.fail(id, this.newestId, now);
    this.#hasDefiniteFailure ||= !wasKilled;
  }

  workerRetired(): void {
    this.#vacancies++;
  }

  workerDied({ id, jobs, readyAt }: { id: number; jobs: number; readyAt: number }, now: number): void {
    this.#vacancies++;
    if (jobs === 0 && now - readyAt < EARLY_DEATH_MS) this.#earlyDeaths.fail(id, this.newestId, now);
    else this.#earlyDeaths.reset();
  }
}
