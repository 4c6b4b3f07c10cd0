// Runs one of the queue's jobs in a host's pool.
import { setTimeout as sleep } from 'node:timers/promises';
// Importing a name that an old BullMQ lacks would fail before `refuseOldBullMq` could say what to do.
import * as bullmq from 'bullmq';
import type { Job } from 'bullmq';
import { WarmforkError, type ErrorCode, type JobOptions, type Pool } from '../index.js';
import { defined } from '../support/errors.js';
import { codeOf, describeThrown } from '../support/shared.js';
import { fieldsOf, JobMethods } from './job-methods.js';
import type { Resolved, ServeOptions } from './options.js';
import type { RedisLink } from './redis-link.js';
import { JOB_NAME, restoreJob, storeError, storeEvent, storeResult } from './stored-job.js';

/** A placeholder for the data of a job whose stored data is not valid JSON. */
export const UNREADABLE = Object.freeze({});

/** The delay before returning a job to the queue, so that this host does not retake it in a tight loop. */
const HAND_BACK_PAUSE_MS = 1000;

/**
 * Errors that mean this pool cannot run the job, though another host might. The job is returned to the queue. Each code
 * maps to what the host does in addition.
 */
const POOL_FAILURES: Partial<Record<ErrorCode, PoolFailureAction>> = {
  ERR_QUEUE_FULL: 'nothing',
  ERR_WORKER_START: 'report',
  ERR_FORK_UNSAFE: 'report',
  ERR_POOL_CLOSED: 'report and close',
  ERR_WORKER_GONE: 'report and close',
};

type PoolFailureAction = 'nothing' | 'report' | 'report and close';

/** A job that uses a pool of its own can throw the same codes. Such an error is the job's failure, not this pool's. */
const actionFor = (error: unknown): PoolFailureAction | undefined =>
  error instanceof WarmforkError && !error.isFromWorker ? POOL_FAILURES[error.code] : undefined;

export class Processor {
  /** By job id. Plain BullMQ jobs are not listed, because they cannot be aborted. */
  readonly #abortable = new Map<string, AbortController>();
  readonly #pool: Pool<unknown>;
  readonly #link: RedisLink;
  readonly #options: Resolved<ServeOptions>;
  readonly #closeHost: () => void;

  constructor(pool: Pool<unknown>, link: RedisLink, options: Resolved<ServeOptions>, closeHost: () => void) {
    this.#pool = pool;
    this.#link = link;
    this.#options = options;
    this.#closeHost = closeHost;
  }

  async process(job: Job, token: string | undefined): Promise<unknown> {
    try {
      if (job.data === UNREADABLE) throw new bullmq.UnrecoverableError('This job is malformed: its data is not JSON.');
      return await (job.name === JOB_NAME ? this.#runWarmforkJob(job) : this.#runPlainJob(job, token));
    } catch (error) {
      const action = actionFor(error);
      if (!action) throw error;
      if (action !== 'nothing') this.#link.report(error as Error);
      if (action === 'report and close') this.#closeHost();
      await sleep(HAND_BACK_PAUSE_MS);
      await job.moveToWait(token);
      throw new bullmq.WaitingError();
    }
  }

  /** Aborts are polled for, because a pub/sub message would be lost while the connection is down. */
  async pollAborts(): Promise<void> {
    const running = [...this.#abortable];
    if (running.length === 0) return;
    const flags = await this.#link.client.mget(running.map(([id]) => this.#link.abortKey(id)));
    running.forEach(([, controller], index) => flags[index] && controller.abort());
  }

  async #runWarmforkJob(job: Job): Promise<object> {
    const { maxMessageBytes } = this.#options;
    const { args, wantsEvents, ...limits } = readOrRefuse(job);
    const controller = new AbortController();
    const toProgress = wantsEvents ? (values: unknown[]) => storeEvent(values, maxMessageBytes) : undefined;
    const id = defined(job.id, 'a job that came from Redis has an id');
    this.#abortable.set(id, controller);
    try {
      if (job.attemptsStarted > 1) await this.pollAborts();
      const result = await this.#call(job, args, { ...limits, signal: controller.signal }, toProgress);
      return storeResult(result, maxMessageBytes);
    } catch (error) {
      if (actionFor(error)) throw error;
      throw Object.assign(new bullmq.UnrecoverableError(storeError(error, maxMessageBytes)), { stack: stackOf(error) });
    } finally {
      this.#abortable.delete(id);
    }
  }

  async #runPlainJob(job: Job, token: string | undefined): Promise<unknown> {
    const methods = this.#options.pass === 'job' ? new JobMethods(job) : undefined;
    const args = methods ? [fieldsOf(job), token] : [job.data];
    const options: JobOptions = methods ? { callAs: 'bullmq', expose: methods.exposed } : {};
    try {
      return await this.#call(job, args, options, ([first]) => first ?? {});
    } catch (error) {
      // Another attempt would pass the limit again.
      if (codeOf(error) === 'ERR_JOB_LIMIT') throw new bullmq.UnrecoverableError(describeThrown(error));
      throw error instanceof Error ? error : new Error(describeThrown(error));
    } finally {
      await methods?.ended;
    }
  }

  async #call(
    job: Job,
    args: unknown[],
    options: JobOptions,
    toProgress?: (values: unknown[]) => unknown,
  ): Promise<unknown> {
    let lastEvent: Promise<void> | undefined;
    let onEvent: JobOptions['onEvent'];
    if (toProgress) {
      const publish = async (values: unknown[]): Promise<void> => job.updateProgress(toProgress(values) as object);
      onEvent = (...values: unknown[]): void => {
        lastEvent = publish(values).catch((error: unknown) => this.#link.report(error as Error));
      };
    }
    try {
      return await this.#pool.with({ ...options, onEvent }).call(...args);
    } finally {
      await lastEvent;
    }
  }
}

function readOrRefuse(job: Job): ReturnType<typeof restoreJob> {
  try {
    return restoreJob(job.data);
  } catch (error) {
    throw new bullmq.UnrecoverableError(describeThrown(error));
  }
}

function stackOf(error: unknown): string | undefined {
  return error instanceof Error ? error.stack : undefined;
}
