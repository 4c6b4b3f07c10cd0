// A pool's own life: whether it takes a call, when it is ready, and how it closes.
import { systemClock } from '../../worker-runtime/clock.js';
import { WarmforkError } from '../../worker-runtime/protocol/errors.js';
import { sizeOf, type Payload } from '../../worker-runtime/protocol/payloads.js';
import { abortError, invalidOption } from '../errors.js';
import type { ReadyInfo } from '../process/launcher.js';
import { holdProgramUntil, running, type Restable } from '../process/lifecycle.js';
import type { Snapshot } from '../process/snapshot.js';
import { Waiters } from '../waiters.js';
import { Announcer } from './announcer.js';
import { BackPressure } from './back-pressure.js';
import type { JobSettings } from './job-options.js';
import { Job } from './job.js';
import { settleResize, type PoolSettings } from './options.js';
import { Reloader, type ReloadSource } from './reload.js';
import { Supervisor } from './supervisor.js';

function closedError(what: string): WarmforkError {
  return new WarmforkError('ERR_POOL_CLOSED', what);
}

export class PoolCore implements Restable {
  readonly settings: PoolSettings;
  readonly announcer: Announcer;
  readonly supervisor: Supervisor;
  readonly pressure: BackPressure;
  readonly #reloader: Reloader;
  /** `resting`: the program seemed to be over, so the workers were stopped. */
  #state: 'open' | 'resting' | 'closing' | 'destroying' = 'open';
  #closed: Promise<void> | undefined;
  /** For calls, if the pool has closed by itself. */
  #refusal: Error | undefined;
  readonly #awaitingReady = new Waiters<ReadyInfo>();
  readonly #awaitingEmpty = new Waiters();

  constructor(snapshot: Snapshot, settings: PoolSettings) {
    this.settings = settings;
    this.announcer = new Announcer(settings);
    this.supervisor = new Supervisor(snapshot, settings, this.announcer, {
      workersChanged: () => this.#workersChanged(),
      queueChanged: () => this.pressure.queueChanged(),
      gaveUp: (error) => [this.#awaitingReady.reject(error), this.pressure.fail(error)].includes(true),
      exhausted: (error) => {
        if (this.#closed) return;
        this.#awaitingReady.reject((this.#refusal = error));
        void this.close();
      },
    });
    this.pressure = new BackPressure(this.supervisor.scheduler, settings, this.announcer);
    this.#reloader = new Reloader(this.supervisor, settings.job.graceMs);
    snapshot.launcher.prepareAhead();
    this.supervisor.scheduler.open();
  }

  /** Calls `resolve` or `reject` exactly once, or throws if it does not accept the job. */
  submit(
    args: unknown[],
    settings: JobSettings,
    resolve: Job['resolve'],
    reject: Job['reject'],
    isPromised = false,
  ): void {
    if (!this.admits(settings, 0)) throw this.pressure.fullError();
    const payload = this.encode(args);
    // Again, because the size is known now, and a getter in the arguments may have done anything.
    if (!this.admits(settings, sizeOf(payload))) throw this.pressure.fullError();
    this.accept(payload, settings, resolve, reject).isPromised = isPromised;
  }

  /** May overwrite the items of `args`. */
  encode(args: unknown[]): Payload {
    return this.settings.serializer.encodeArgs(args, this.settings.maxMessageBytes);
  }

  /** False if the queue is full. Throws if waiting would not help. */
  admits(settings: JobSettings, bytes: number): boolean {
    this.checkOpen(settings);
    return this.pressure.fits(settings, bytes);
  }

  checkOpen({ signal }: JobSettings): void {
    if (this.#state !== 'open') this.#reopen();
    if (signal?.aborted) throw abortError(signal);
  }

  /** Only right after `admits` or `checkOpen`. */
  accept(payload: Payload, settings: JobSettings, resolve: Job['resolve'], reject: Job['reject']): Job {
    const job = new Job(payload, settings, systemClock.now(), resolve, reject);
    this.supervisor.submit(job);
    return job;
  }

  /** Rejects jobs, and stops them as an abort would. */
  cancel(jobs: Job[]): void {
    const unsettled = jobs.filter((job) => !job.isSettled);
    if (unsettled.length === 0) return;
    const error = new WarmforkError('ABORT_ERR', 'The job was aborted, because nobody will read its result.');
    for (const job of unsettled) this.supervisor.ledger.reject(job, error);
    this.supervisor.stopSettled(unsettled, 'abort');
  }

  resize(options: unknown): void {
    const { scheduler } = this.supervisor;
    this.#checkReplaceable('resize');
    scheduler.resize(...settleResize(options, scheduler.sizes));
  }

  reload(share: () => ReloadSource): Promise<void> {
    this.#checkReplaceable('reload');
    return holdProgramUntil(this.#reloader.reload(share()));
  }

  async ready(): Promise<ReadyInfo> {
    this.#reopen();
    const ready = this.#awaitingReady.add();
    this.supervisor.scheduler.awaitWorker();
    this.#workersChanged();
    return structuredClone(await holdProgramUntil(ready));
  }

  close(timeoutMs = Infinity): Promise<void> {
    if (!this.#closed) {
      this.#state = 'closing';
      this.#closed = holdProgramUntil(this.#finish());
    }
    void this.#closed.then(systemClock.after(timeoutMs, () => void this.destroy()));
    return this.#closed;
  }

  destroy(): Promise<void> {
    this.#reloader.close();
    this.supervisor.killAll(closedError('The pool was destroyed before this job had finished.'));
    const closed = this.close();
    this.#state = 'destroying';
    this.supervisor.scheduler.setWindingDown(true);
    this.#workersChanged();
    return closed;
  }

  async rest(): Promise<void> {
    if (this.#state !== 'open') return;
    this.#state = 'resting';
    // Any other job would have kept the program alive. These are unreferenced, or streams that nobody reads any more.
    this.cancel([...this.supervisor.scheduler.jobs.takeAll(), ...this.supervisor.sentJobs]);
    await this.#windDown();
  }

  #checkReplaceable(member: string): void {
    if (this.settings.sizes.maxStarts === 1) {
      throw invalidOption(`rpc() has one worker that is never replaced, and so cannot ${member}. Use run().`);
    }
    this.#reopen();
  }

  #reopen(): void {
    if (this.#closed) throw this.#refusal ?? closedError('The pool has been closed, and takes no more calls.');
    if (this.#state === 'open') return;
    this.#state = 'open';
    this.#awaitingEmpty.resolve();
    this.supervisor.scheduler.setWindingDown(false);
  }

  #windDown(): Promise<void> {
    const empty = this.#awaitingEmpty.add();
    this.supervisor.scheduler.setWindingDown(true);
    this.#workersChanged();
    return empty;
  }

  async #finish(): Promise<void> {
    this.#awaitingReady.reject(closedError('The pool was closed before it was ready.'));
    this.#reloader.close();
    await this.#windDown();
    await this.#reloader.settled;
    await this.supervisor.snapshot.release(this.#state === 'destroying' ? 0 : this.settings.job.graceMs);
    const { onDestroy } = this.settings;
    if (onDestroy) this.announcer.tell(onDestroy);
  }

  #workersChanged(): void {
    if (this.#awaitingReady.hasAny && this.#isReady()) {
      this.#awaitingReady.resolve(this.supervisor.snapshot.launcher.info!);
    }
    if (this.supervisor.isEmpty) {
      running.pools.delete(this);
      this.#awaitingEmpty.resolve();
    } else {
      running.pools.add(this);
    }
  }

  #isReady(): boolean {
    const { scheduler } = this.supervisor;
    const isInitialStarting = ({ id, state }: { id: number; state: string }): boolean =>
      state === 'starting' && id <= this.settings.sizes.idle;
    return !scheduler.isWorkerAwaited && ![...scheduler.roster.all].some(isInitialStarting);
  }
}
