import { Backoff } from './backoff.js';

/** The longest backoff while calls are waiting and no worker is ready. A longer delay would look like a hang. */
const MAX_URGENT_DELAY_MS = 1000;
const MAX_DELAY_MS = 30_000;
/** A worker that dies this soon after becoming ready, without ever getting a job, will probably do so again. */
const EARLY_DEATH_MS = 1000;
/** After this many workers in a row are killed from outside while starting, the waiting calls are rejected. */
const MAX_KILLED_STARTS = 5;

/** Decides when the next worker may start. Growth is rate-limited, replacements are not, and failures back off. */
export class StartThrottle {
  newestId = 0;
  readonly #startMs: number;
  readonly #failedStarts = new Backoff();
  readonly #earlyDeaths = new Backoff();
  #lastStartAt = -Infinity;
  /** How many workers have retired, died or failed to start, and have not been replaced yet. */
  #owedReplacements = 0;
  #hasDefiniteFailure = false;

  constructor(startMs: number) {
    this.#startMs = startMs;
  }

  /** Whether another start would probably fail too, so that the waiting calls should be rejected. */
  get shouldGiveUp(): boolean {
    return this.#hasDefiniteFailure || this.#failedStarts.count >= MAX_KILLED_STARTS;
  }

  /** `isUrgent`: calls, or `ready()`, are waiting while no worker is ready. */
  nextStartAt({ starting, ready }: { starting: number; ready: number }, isUrgent: boolean): number {
    // While starts are failing, run only one at a time. Waiting calls are rejected only when no worker is starting, and
    // with overlapping retries that moment might never come.
    if (this.#failedStarts.count > 0 && starting > 0) return Infinity;
    const pacedAt =
      starting + ready === 0 || this.#owedReplacements > 0 ? -Infinity : this.#lastStartAt + this.#startMs;
    if (isUrgent) return Math.max(pacedAt, this.#failedStarts.endsAt(MAX_URGENT_DELAY_MS));
    return Math.max(pacedAt, this.#failedStarts.endsAt(MAX_DELAY_MS), this.#earlyDeaths.endsAt(MAX_DELAY_MS, 1));
  }

  /** Returns the new worker's id. */
  recordStart(now: number): number {
    this.#lastStartAt = now;
    this.#owedReplacements = Math.max(0, this.#owedReplacements - 1);
    return ++this.newestId;
  }

  workerReady(): void {
    this.#failedStarts.reset();
    this.#hasDefiniteFailure = false;
  }

  startFailed(id: number, wasKilled: boolean, now: number): void {
    this.#owedReplacements++;
    this.#failedStarts.fail(id, this.newestId, now);
    this.#hasDefiniteFailure ||= !wasKilled;
  }

  workerRetired(): void {
    this.#owedReplacements++;
  }

  workerDied({ id, jobs, readyAt }: { id: number; jobs: number; readyAt: number }, now: number): void {
    this.#owedReplacements++;
    if (jobs === 0 && now - readyAt < EARLY_DEATH_MS) this.#earlyDeaths.fail(id, this.newestId, now);
    else this.#earlyDeaths.reset();
  }
}
