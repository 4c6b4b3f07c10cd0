// A pool's own life: whether it takes a call, when it is ready, and how it closes.
import { systemClock } from '../../../worker-runtime/shared/clock.js';
import { WarmforkError } from '../../../worker-runtime/shared/errors.js';
import { sizeOf, type Payload } from '../../../worker-runtime/shared/frames/payloads.js';
import { abortError, invalidOption } from '../../support/errors.js';
import type { ReadyInfo } from '../../launch/launcher.js';
import { keepAliveUntil, running, type Suspendable } from '../../support/keep-alive.js';
import type { TemplateLease } from '../../template/template-lease.js';
import { Waiters } from '../../support/waiters.js';
import { PoolEmitter } from '../observe/events.js';
import { BackPressure } from '../calls/intake.js';
import type { JobSettings } from '../settings/job-settings.js';
import { Job } from '../jobs/job.js';
import { resolveResize, type PoolSettings } from '../settings/pool-settings.js';
import { Reloader, type ReloadSource } from './reload.js';
import { Supervisor } from './supervisor.js';

function closedError(what: string): WarmforkError {
  return new WarmforkError('ERR_POOL_CLOSED', what);
}

export class PoolCore implements Suspendable {
  readonly settings: PoolSettings;
  readonly emitter: PoolEmitter;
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

  constructor(lease: TemplateLease, settings: PoolSettings) {
    this.settings = settings;
    this.emitter = new PoolEmitter(settings);
    this.supervisor = new Supervisor(lease, settings, this.emitter, {
      workersChanged: () => this.#workersChanged(),
      queueChanged: () => this.pressure.queueChanged(),
      gaveUp: (error) => [this.#awaitingReady.reject(error), this.pressure.fail(error)].includes(true),
      exhausted: (error) => {
        if (this.#closed) return;
        this.#awaitingReady.reject((this.#refusal = error));
        void this.close();
      },
    });
    this.pressure = new BackPressure(this.supervisor.scheduler, settings, this.emitter);
    this.#reloader = new Reloader(this.supervisor, settings.job.graceMs);
    lease.launcher.prepareAhead();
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
    for (const job of unsettled) this.supervisor.tracker.reject(job, error);
    this.supervisor.stopSettled(unsettled, 'abort');
  }

  resize(options: unknown): void {
    const { scheduler } = this.supervisor;
    this.#checkReplaceable('resize');
    scheduler.resize(...resolveResize(options, scheduler.sizes));
  }

  reload(share: () => ReloadSource): Promise<void> {
    this.#checkReplaceable('reload');
    return keepAliveUntil(this.#reloader.reload(share()));
  }

  async ready(): Promise<ReadyInfo> {
    this.#reopen();
    const ready = this.#awaitingReady.add();
    this.supervisor.scheduler.awaitWorker();
    this.#workersChanged();
    return structuredClone(await keepAliveUntil(ready));
  }

  close(timeoutMs = Infinity): Promise<void> {
    if (!this.#closed) {
      this.#state = 'closing';
      this.#closed = keepAliveUntil(this.#finish());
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

  async suspend(): Promise<void> {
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
    await this.supervisor.lease.release(this.#state === 'destroying' ? 0 : this.settings.job.graceMs);
    const { onDestroy } = this.settings;
    if (onDestroy) this.emitter.tell(onDestroy);
  }

  #workersChanged(): void {
    if (this.#awaitingReady.hasAny && this.#isReady()) {
      this.#awaitingReady.resolve(this.supervisor.lease.launcher.info!);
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
    return !scheduler.isWorkerAwaited && ![...scheduler.workers.all].some(isInitialStarting);
  }
}
