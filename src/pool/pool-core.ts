// A pool's own life: whether it takes a call, when it is ready, and how it closes.
import { AsyncResource } from 'node:async_hooks';
import { WarmforkError } from '../../worker-runtime/protocol/errors.js';
import { sizeOf } from '../../worker-runtime/protocol/payloads.js';
import { systemClock } from '../../worker-runtime/clock.js';
import { warn } from '../errors.js';
import type { LaunchInfo } from '../process/launcher.js';
import { holdProgramUntil, running, type Restable } from '../process/lifecycle.js';
import type { Snapshot } from '../process/snapshot.js';
import { Job } from './job.js';
import { abortError } from './ledger.js';
import type { JobSettings, PoolSettings } from './options.js';
import type { PoolStats } from './stats.js';
import { Supervisor } from './supervisor.js';

/** Users' callbacks run on a clean stack: what they throw is uncaught, as from any Node callback, and harms nothing. */
export const callSoon = queueMicrotask;

function closedError(what: string): WarmforkError {
  return new WarmforkError('ERR_POOL_CLOSED', what);
}

export class PoolCore implements Restable {
  readonly #snapshot: Snapshot;
  readonly #settings: PoolSettings;
  readonly #supervisor: Supervisor;
  /** Listeners run in the context that made the pool, not in that of whichever call happened to start a worker. */
  readonly #context = new AsyncResource('warmfork');
  /** `resting`: the program seemed to be over, so the workers were stopped. */
  #state: 'open' | 'resting' | 'closing' | 'destroying' = 'open';
  #closed: Promise<void> | undefined;
  /** For calls, if the pool has closed by itself. */
  #refusal: Error | undefined;
  #awaitingReady: { resolve: (info: LaunchInfo) => void; reject: (error: Error) => void }[] = [];
  #awaitingEmpty: (() => void)[] = [];

  constructor(snapshot: Snapshot, settings: PoolSettings) {
    this.#snapshot = snapshot;
    this.#settings = settings;
    const { onEvent, onError = warn } = settings;
    this.#supervisor = new Supervisor(snapshot, settings, {
      workersChanged: () => this.#workersChanged(),
      gaveUp: (error) => this.#rejectReady(error),
      exhausted: (error) => {
        if (this.#closed) return;
        this.#rejectReady((this.#refusal = error));
        void this.close();
      },
      error: (error) => this.#tell(() => onError(error)),
      event: (values) => this.#tell(() => onEvent?.(...values)),
    });
    snapshot.launcher.prepareAhead();
    this.#supervisor.scheduler.open();
  }

  /** Calls `resolve` or `reject` exactly once, or throws if it does not accept the job. */
  submit(args: unknown[], settings: JobSettings, resolve: Job['resolve'], reject: Job['reject']): void {
    this.#admit(settings, 0);
    const payload = this.#settings.serializer.encodeArgs(args, this.#settings.maxMessageBytes);
    // Again, because the size is known now, and a getter in the arguments may have done anything.
    this.#admit(settings, sizeOf(payload));
    this.#supervisor.submit(new Job(payload, settings, systemClock.now(), resolve, reject));
  }

  ready(): Promise<LaunchInfo> {
    return holdProgramUntil(
      new Promise((resolve, reject) => {
        this.#reopen();
        this.#awaitingReady.push({ resolve, reject });
        this.#supervisor.scheduler.awaitWorker();
        this.#workersChanged();
      }),
    );
  }

  stats(): PoolStats {
    return this.#supervisor.stats();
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
    this.#supervisor.killAll(closedError('The pool was destroyed before this job had finished.'));
    const closed = this.close();
    this.#state = 'destroying';
    this.#supervisor.scheduler.setWindingDown(true);
    this.#workersChanged();
    return closed;
  }

  async rest(): Promise<void> {
    if (this.#state !== 'open') return;
    this.#state = 'resting';
    await this.#windDown();
  }

  #tell(listener: () => void): void {
    callSoon(() => this.#context.runInAsyncScope(listener));
  }

  #admit({ signal }: JobSettings, bytes: number): void {
    if (this.#state !== 'open') this.#reopen();
    if (signal?.aborted) throw abortError(signal);
    const { scheduler } = this.#supervisor;
    const { queue } = scheduler;
    const { maxQueue, maxQueueBytes } = this.#settings;
    if ((queue.length < maxQueue && queue.bytes + bytes <= maxQueueBytes) || scheduler.hasRoom) return;
    scheduler.jobRefused();
    const limit = queue.length < maxQueue ? `\`maxQueueBytes\` (${maxQueueBytes})` : `\`maxQueue\` (${maxQueue})`;
    const state = `${queue.length} jobs of ${queue.bytes} bytes wait for ${scheduler.roster.all.size} workers`;
    throw new WarmforkError(
      'ERR_QUEUE_FULL',
      `This job would take the queue past ${limit}: ${state}. Call again later.`,
    );
  }

  #reopen(): void {
    if (this.#closed) throw this.#refusal ?? closedError('The pool has been closed, and takes no more calls.');
    if (this.#state === 'open') return;
    this.#state = 'open';
    this.#releaseAwaitingEmpty();
    this.#supervisor.scheduler.setWindingDown(false);
  }

  #windDown(): Promise<void> {
    return new Promise((resolve) => {
      this.#awaitingEmpty.push(resolve);
      this.#supervisor.scheduler.setWindingDown(true);
      this.#workersChanged();
    });
  }

  async #finish(): Promise<void> {
    this.#rejectReady(closedError('The pool was closed before it was ready.'));
    await this.#windDown();
    await this.#snapshot.release(this.#state === 'destroying' ? 0 : this.#settings.job.graceMs);
    const { onDestroy } = this.#settings;
    if (onDestroy) this.#tell(onDestroy);
  }

  #workersChanged(): void {
    if (this.#awaitingReady.length > 0 && this.#isReady()) {
      for (const { resolve } of this.#awaitingReady.splice(0)) resolve({ ...this.#snapshot.launcher.info! });
    }
    if (this.#supervisor.isEmpty) {
      running.pools.delete(this);
      this.#releaseAwaitingEmpty();
    } else {
      running.pools.add(this);
    }
  }

  #isReady(): boolean {
    const { scheduler } = this.#supervisor;
    const isInitialStarting = ({ id, state }: { id: number; state: string }): boolean =>
      state === 'starting' && id <= this.#settings.sizes.idle;
    return !scheduler.isWorkerAwaited && ![...scheduler.roster.all].some(isInitialStarting);
  }

  #rejectReady(error: Error): boolean {
    const waiting = this.#awaitingReady.splice(0);
    for (const { reject } of waiting) reject(error);
    return waiting.length > 0;
  }

  #releaseAwaitingEmpty(): void {
    for (const resolve of this.#awaitingEmpty.splice(0)) resolve();
  }
}
