// A pool's lifecycle: becoming ready, closing, and being suspended when the program is about to exit.
import { systemClock } from '../../../worker-runtime/shared/clock.js';
import { WarmforkError } from '../../../worker-runtime/shared/errors.js';
import type { ReadyInfo } from '../../launch/launcher.js';
import type { WorkerRecord } from '../../scheduler/worker-registry.js';
import { defined, invalidOption } from '../../support/errors.js';
import { keepAliveUntil, running, type Suspendable } from '../../support/keep-alive.js';
import { Waiters } from '../../support/waiters.js';
import type { TemplateLease } from '../../template/template-lease.js';
import { resolveResize, type PoolSettings } from '../settings/pool-settings.js';
import { Reloader, type ReloadSource } from './reload.js';
import { Supervisor } from './supervisor.js';

function closedError(what: string): WarmforkError {
  return new WarmforkError('ERR_POOL_CLOSED', what);
}

export class PoolLifecycle implements Suspendable {
  readonly supervisor: Supervisor;
  readonly #reloader: Reloader;
  /** `suspended`: the workers were stopped at `beforeExit`. A new call reopens the pool. */
  #state: 'open' | 'suspended' | 'closing' | 'destroying' = 'open';
  #closed: Promise<void> | undefined;
  /** The error for later calls. Set only if the pool closed by itself because the worker of an `rpc()` is gone. */
  #refusal: Error | undefined;
  readonly #awaitingReady = new Waiters<ReadyInfo>();
  readonly #awaitingEmpty = new Waiters();

  constructor(lease: TemplateLease, settings: PoolSettings) {
    this.supervisor = new Supervisor(lease, settings, {
      workersChanged: () => this.#workersChanged(),
      gaveUp: (error) => this.#awaitingReady.reject(error),
      exhausted: (error) => {
        if (this.#closed) return;
        this.#awaitingReady.reject((this.#refusal = error));
        void this.close();
      },
    });
    this.#reloader = new Reloader(this.supervisor);
    lease.launcher.prepareAhead();
    this.supervisor.open();
  }

  /** Throws if the pool has been closed. Reopens a suspended pool. */
  checkOpen(): void {
    if (this.#state === 'open') return;
    if (this.#closed) throw this.#refusal ?? closedError('The pool has been closed, and takes no more calls.');
    this.#state = 'open';
    this.#awaitingEmpty.resolve();
    this.#setWindingDown(false);
  }

  resize(options: unknown): void {
    const { scheduler, emitter } = this.supervisor;
    this.#checkReplaceable('resize');
    this.supervisor.resize(...resolveResize(options, scheduler.sizes));
    emitter.defer(() => emitter.events.emit('resize'));
  }

  reload(share: () => ReloadSource): Promise<void> {
    this.#checkReplaceable('reload');
    return keepAliveUntil(this.#reloader.reload(share()));
  }

  /** Starts another worker, and stops this one once the other is ready. */
  replace(worker: WorkerRecord): Promise<void> {
    return this.#reloader.replace(worker);
  }

  async ready(): Promise<ReadyInfo> {
    this.checkOpen();
    const ready = this.#awaitingReady.wait();
    this.supervisor.awaitWorker();
    this.#workersChanged();
    return structuredClone(await keepAliveUntil(ready));
  }

  close(timeoutMs = Infinity): Promise<void> {
    if (!this.#closed) {
      this.#state = 'closing';
      this.#closed = keepAliveUntil(this.#finish());
    }
    const cancelDeadline = systemClock.after(timeoutMs, () => void this.destroy());
    void this.#closed.then(cancelDeadline);
    return this.#closed;
  }

  destroy(): Promise<void> {
    this.#reloader.close();
    this.supervisor.killAll(closedError('The pool was destroyed before this job had finished.'));
    const closed = this.close();
    this.#state = 'destroying';
    this.#setWindingDown(true);
    return closed;
  }

  async suspend(): Promise<void> {
    if (this.#state !== 'open') return;
    this.#state = 'suspended';
    // Any remaining job is in an `unref()` pool or is an unread stream. Other jobs would have kept the program alive.
    this.supervisor.cancelAll();
    await this.#windDown();
  }

  #checkReplaceable(member: string): void {
    if (this.supervisor.settings.sizes.maxStarts === 1) {
      throw invalidOption(`rpc() has one worker that is never replaced, and so cannot ${member}. Use run().`);
    }
    this.checkOpen();
  }

  #setWindingDown(isWindingDown: boolean): void {
    this.supervisor.setWindingDown(isWindingDown);
    this.#workersChanged();
  }

  #windDown(): Promise<void> {
    const empty = this.#awaitingEmpty.wait();
    this.#setWindingDown(true);
    return empty;
  }

  async #finish(): Promise<void> {
    this.#awaitingReady.reject(closedError('The pool was closed before it was ready.'));
    this.#reloader.close();
    await this.#windDown();
    await this.#reloader.settled;
    await this.supervisor.lease.release(this.#state === 'destroying' ? 0 : this.supervisor.settings.job.graceMs);
    const { onDestroy } = this.supervisor.settings;
    if (onDestroy) this.supervisor.emitter.defer(onDestroy);
  }

  #workersChanged(): void {
    if (this.#awaitingReady.hasAny && this.#isReady()) {
      this.#awaitingReady.resolve(defined(this.supervisor.lease.launcher.info, 'a ready worker has been launched'));
    }
    if (this.supervisor.clients.size === 0 && this.supervisor.tracker.unsettled === 0) {
      running.pools.delete(this);
      this.#awaitingEmpty.resolve();
    } else {
      running.pools.add(this);
    }
  }

  #isReady(): boolean {
    const { scheduler } = this.supervisor;
    const isInitialStarting = ({ id, state }: { id: number; state: string }): boolean =>
      state === 'starting' && id <= this.supervisor.settings.sizes.idle;
    return !scheduler.isWorkerAwaited && ![...scheduler.workers.all].some(isInitialStarting);
  }
}
