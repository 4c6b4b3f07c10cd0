import { WarmforkError } from '../../../worker-runtime/shared/errors.js';
import { withResolvers } from '../../../worker-runtime/shared/promises.js';
import type { ReloadOptions } from '../../launch/template-options.js';
import type { WorkerRecord } from '../../scheduler/worker-registry.js';
import { TemplateLease } from '../../template/template-lease.js';
import type { StandbyListener, Supervisor } from './supervisor.js';

/** Another template, or changes to the one that the pool has. */
export type ReloadSource = TemplateLease | ReloadOptions;

/**
 * Starts a full set of new workers beside the old ones, and switches over in one step when all are ready. So no job
 * waits for a worker to start, no job runs old code after another has run new code, and a failure changes nothing.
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
    const done = this.settled.then(() => this.#run(given));
    this.settled = done.catch(() => {});
    return done;
  }

  close(): void {
    this.#refusal = new WarmforkError('ERR_POOL_CLOSED', 'The pool was closed before it had reloaded.');
    this.#fail?.(this.#refusal);
  }

  async #run(given: ReloadSource): Promise<void> {
    const supervisor = this.#supervisor;
    if (this.#refusal) {
      if (given instanceof TemplateLease) await given.release(supervisor.settings.job.graceMs);
      throw this.#refusal;
    }
    const old = supervisor.lease;
    const next = given instanceof TemplateLease ? given : old.reloaded(given);
    const { standbys, switched } = this.#startStandbys(next);
    let leaving: WorkerRecord[];
    try {
      leaving = await switched;
    } catch (error) {
      await this.#untilGone(standbys);
      await next.release(0);
      throw error;
    }
    await this.#untilGone(leaving);
    await old.release(supervisor.settings.job.graceMs);
  }

  async #untilGone(workers: WorkerRecord[]): Promise<void> {
    await Promise.all(workers.flatMap((worker) => this.#supervisor.clients.get(worker)?.lifecycle.gone ?? []));
  }

  /** Standbys are the new workers, which take no jobs yet. `switched` resolves to the workers that they have replaced. */
  #startStandbys(next: TemplateLease): { standbys: WorkerRecord[]; switched: Promise<WorkerRecord[]> } {
    const { promise: switched, resolve, reject } = withResolvers<WorkerRecord[]>();
    let readyCount = 0;
    const ready = (): void => {
      if (++readyCount < standbys.length) return;
      this.#fail = undefined;
      resolve(this.#supervisor.cutOver(standbys, next));
    };
    const failed = (this.#fail = (error: Error): void => {
      this.#supervisor.dropStandbys(standbys);
      reject(error);
    });
    const standbys = this.#supervisor.startStandbys(next, { ready, failed });
    return { standbys, switched };
  }
}
