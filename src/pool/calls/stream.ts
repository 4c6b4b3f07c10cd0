// `pool.stream`: one job, whose generator may run only a few values ahead of its reader.
import { systemClock } from '../../../worker-runtime/shared/clock.js';
import { sizeOf, type Payload } from '../../../worker-runtime/shared/frames/payloads.js';
import { STREAM_CREDIT, STREAM_WINDOW } from '../../../worker-runtime/shared/protocol/bodies.js';
import { rejectWithCallers } from '../../support/calls/caller-stack.js';
import { toResults, type Results } from '../../support/calls/results.js';
import { abortError, defined } from '../../support/errors.js';
import { keepAliveUntil } from '../../support/keep-alive.js';
import { Waiters } from '../../support/waiters.js';
import type { Job } from '../jobs/job.js';
import { withChanges, type JobSettings } from '../settings/job-settings.js';
import type { Intake } from './intake.js';

/** How long leaving the loop waits for the generator's `finally`. The generator may be in a very long step. */
const FINALLY_WAIT_MS = 500;

async function cancelStream({ supervisor }: Intake, job: Job): Promise<void> {
  if (job.isSettled) return;
  const { call } = job;
  const stopped = new Promise<void>((resolve) => {
    if (call?.state !== 'running') return resolve();
    const cancel = systemClock.after(FINALLY_WAIT_MS, resolve);
    call.onLeft = () => (cancel(), resolve());
  });
  supervisor.tracker.resolve(job, undefined);
  supervisor.stopSettled([job], 'abort');
  await keepAliveUntil(stopped);
}

class Stream {
  readonly #intake: Intake;
  readonly #settings: JobSettings;
  readonly #reader = new Waiters();
  readonly #unread: unknown[] = [];
  #end: { failure?: { error: unknown } } | undefined;
  #isInterrupted = false;

  constructor(intake: Intake, settings: JobSettings) {
    this.#intake = intake;
    this.#settings = settings;
  }

  interrupt(): void {
    this.#isInterrupted = true;
    this.#reader.resolve();
  }

  async *values(takePayload: () => Payload): AsyncGenerator<unknown, undefined> {
    const job = this.#submit(takePayload());
    const { signal } = this.#settings;
    try {
      for (let count = 1; ; count++) {
        this.#intake.supervisor.setPaused(job, false);
        while (this.#unread.length === 0 && !this.#end && !this.#isInterrupted) await this.#reader.wait();
        if (this.#isInterrupted) return;
        if (signal?.aborted) throw abortError(signal);
        if (this.#unread.length === 0) break;
        if (count % STREAM_CREDIT === 0) this.#intake.supervisor.clientOf(job)?.grantCredit(job);
        const value = this.#unread.shift();
        this.#pauseIfAhead(job);
        yield value;
      }
      if (this.#end?.failure) await rejectWithCallers(this.#end.failure.error);
    } finally {
      await cancelStream(this.#intake, job);
    }
  }

  #submit(payload: Payload): Job {
    const intake = this.#intake;
    if (!intake.hasRoom(this.#settings, sizeOf(payload))) throw intake.fullError();
    const end = (failure?: { error: unknown }): void => {
      this.#end = { failure };
      this.#reader.resolve();
    };
    const fail = (error: unknown): void => end({ error });
    const job = intake.accept(payload, this.#settings, () => end(), fail);
    defined(job.extras, 'a stream is a tracked job').onValue = (value) => {
      this.#unread.push(value);
      this.#pauseIfAhead(job);
      this.#reader.resolve();
    };
    return job;
  }

  /** With this many values unread, the worker may be blocked until the reader catches up and grants more credit. */
  #pauseIfAhead(job: Job): void {
    this.#intake.supervisor.setPaused(job, this.#unread.length > STREAM_WINDOW - STREAM_CREDIT);
  }
}

/** Serializes the arguments now. As with any generator, nothing runs or throws until the first value is requested. */
export function stream(intake: Intake, settings: JobSettings, args: unknown[]): Results<unknown> {
  let takePayload: () => Payload;
  try {
    // Held in a list, so that this closure lets go of the arguments once the job has them.
    const payloads = [intake.encode(args)];
    takePayload = () => defined(payloads.pop(), 'a generator starts only once');
  } catch (refusal) {
    takePayload = () => {
      throw refusal;
    };
  }
  const source = new Stream(intake, withChanges(settings, { isStream: true }));
  return toResults(source.values(takePayload), () => source.interrupt());
}
