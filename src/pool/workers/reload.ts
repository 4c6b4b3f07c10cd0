import { systemClock, type CancelTimer } from '../../../worker-runtime/shared/clock.js';
import { WarmforkError } from '../../../worker-runtime/shared/errors.js';
import { withResolvers } from '../../../worker-runtime/shared/promises.js';
import type { ReloadOptions } from '../../launch/template-options.js';
import type { WorkerRecord } from '../../scheduler/worker-registry.js';
import { TemplateLease } from '../../template/template-lease.js';
import type { StandbyListener, Supervisor } from './supervisor.js';
import type { WorkerClient } from './worker-client.js';

/** Another template, or changes to the one that the pool has. */
export type ReloadSource = TemplateLease | ReloadOptions;

/** A cluster's reload replaces one worker first, and then this share of the workers at a time. */
const SHARE_AT_A_TIME = 1 / 4;
/** That first worker must stay up this long. Many servers listen first, and then fail to reach their database. */
const PROBATION_MS = 1000;

/**
 * Replaces workers by starting new ones beside them, and switching over when those are ready. A pool switches all its
 * workers in one step. So no job waits for a worker to start, no job runs old code after another has run new code, and
 * a failure changes nothing. A cluster switches a few at a time, so that its memory does not double.
 */
export class Reloader {
  /** Resolves when all reloads so far have ended. Never rejects. */
  settled: Promise<unknown> = Promise.resolve();
  readonly #supervisor: Supervisor;
  #refusal: Error | undefined;
  #fail: StandbyListener['failed'] | undefined;

  constructor(supervisor: Supervisor) {
    this.#supervisor = supervisor;
  }

  /**
   * Reloads run one at a time. If `given` holds options, the reload uses the steps of whichever template the pool has
   * when its turn comes.
   */
  reload(given: ReloadSource): Promise<void> {
    return this.#inTurn(() => this.#run(given));
  }

  /** Replaces one worker with another from the same template, unless it has left by the time that its turn comes. */
  replace(worker: WorkerRecord): Promise<void> {
    return this.#inTurn(async () => {
      if (worker.isLive && !this.#refusal) await this.#switchTo(this.#supervisor.lease, [worker]);
    });
  }

  close(): void {
    this.#refusal = new WarmforkError('ERR_POOL_CLOSED', 'The pool was closed before it had reloaded.');
    this.#fail?.(this.#refusal);
  }

  #inTurn(action: () => Promise<void>): Promise<void> {
    const done = this.settled.then(action);
    this.settled = done.catch(() => {});
    return done;
  }

  async #run(given: ReloadSource): Promise<void> {
    const supervisor = this.#supervisor;
    if (this.#refusal) {
      if (given instanceof TemplateLease) await given.release(supervisor.settings.job.graceMs);
      throw this.#refusal;
    }
    const old = supervisor.lease;
    const next = given instanceof TemplateLease ? given : old.reloaded(given);
    try {
      await (supervisor.settings.assignWorker ? this.#rollOrUndo(next, old) : this.#switchTo(next));
    } catch (error) {
      await next.release(0);
      throw error;
    }
    await old.release(supervisor.settings.job.graceMs);
  }

  async #rollOrUndo(next: TemplateLease, old: TemplateLease): Promise<void> {
    try {
      await this.#roll(next);
    } catch (error) {
      this.#supervisor.lease = old;
      // If going back fails too, both releases go on serving.
      if (!this.#refusal && this.#liveOthers(old).length > 0) await this.#roll(old).catch(() => {});
      if (this.#refusal) await this.#untilGone([...this.#supervisor.clients.keys()]);
      throw error;
    }
  }

  /** The first new worker shows whether the release can start, and tells its template what to compile for the others. */
  async #roll(lease: TemplateLease): Promise<void> {
    const supervisor = this.#supervisor;
    const started = new Set<WorkerClient>();
    do {
      if (this.#refusal) throw this.#refusal;
      const [count, probationMs] =
        started.size === 0 ? [1, PROBATION_MS] : [Math.ceil(supervisor.scheduler.sizes.max * SHARE_AT_A_TIME), 0];
      const switched = this.#switchTo(lease, this.#liveOthers(lease).slice(0, count), probationMs);
      for (const client of supervisor.clients.values()) if (client.lease === lease) started.add(client);
      await switched;
      await lease.launcher.whenCompiled();
      if ([...started].some(({ record, lifecycle }) => record.state === 'exited' && lifecycle.endRequest === 'none')) {
        throw new WarmforkError('ERR_WORKER_EXITED', 'A new worker has died before the reload was complete.');
      }
    } while (this.#liveOthers(lease).length > 0);
  }

  /** The live workers that come from another template than `lease`, oldest first. */
  #liveOthers(lease: TemplateLease): WorkerRecord[] {
    const clients = [...this.#supervisor.clients.values()];
    return clients.filter((client) => client.lease !== lease && client.record.isLive).map(({ record }) => record);
  }

  /** Replaces the `chosen` workers, or all. Resolves when they are gone, and rejects when the failed standbys are. */
  async #switchTo(lease: TemplateLease, chosen?: WorkerRecord[], probationMs = 0): Promise<void> {
    const { standbys, switched } = this.#startStandbys(lease, chosen, probationMs);
    let leaving: WorkerRecord[];
    try {
      leaving = await switched;
    } catch (error) {
      await this.#untilGone(standbys);
      throw error;
    }
    await this.#untilGone(leaving);
  }

  async #untilGone(workers: WorkerRecord[]): Promise<void> {
    await Promise.all(workers.flatMap((worker) => this.#supervisor.clients.get(worker)?.lifecycle.gone ?? []));
  }

  /** Standbys are the new workers, which take no jobs yet. `switched` resolves to the workers that they have replaced. */
  #startStandbys(
    next: TemplateLease,
    chosen: WorkerRecord[] | undefined,
    probationMs: number,
  ): { standbys: WorkerRecord[]; switched: Promise<WorkerRecord[]> } {
    const { promise: switched, resolve, reject } = withResolvers<WorkerRecord[]>();
    let readyCount = 0;
    let cancelProbation: CancelTimer | undefined;
    const cutOver = (): void => {
      this.#fail = undefined;
      resolve(this.#supervisor.cutOver(standbys, next, chosen?.slice(0, standbys.length)));
    };
    const ready = (): void => {
      if (++readyCount < standbys.length) return;
      if (probationMs === 0) cutOver();
      else cancelProbation = systemClock.after(probationMs, cutOver);
    };
    const failed = (this.#fail = (error: Error): void => {
      cancelProbation?.();
      this.#supervisor.dropStandbys(standbys);
      reject(error);
    });
    const standbys = this.#supervisor.startStandbys(next, { ready, failed }, chosen?.length);
    return { standbys, switched };
  }
}
