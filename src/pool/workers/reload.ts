import { WarmforkError } from '../../../worker-runtime/shared/errors.js';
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
    const [old, next] = [supervisor.lease, given instanceof TemplateLease ? given : supervisor.lease.reloaded(given)];
    const standbys = supervisor.scheduler.addStandbys();
    let leaving: WorkerRecord[];
    try {
      leaving = await this.#moveTo(next, standbys);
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

  /**
   * Starts the standbys (the new workers, which take no jobs yet) and switches to them. Resolves to the old workers.
   */
  #moveTo(next: TemplateLease, standbys: WorkerRecord[]): Promise<WorkerRecord[]> {
    const supervisor = this.#supervisor;
    const { scheduler } = supervisor;
    return new Promise((resolve, reject) => {
      let missing = standbys.length;
      const ready = (): void => {
        if (--missing > 0) return;
        const old = [...scheduler.workers.all].filter(({ state }) => state !== 'standby');
        supervisor.lease = next;
        this.#fail = undefined;
        scheduler.cutOver(standbys);
        resolve(old);
      };
      const failed = (this.#fail = (error: Error): void => {
        for (const worker of standbys) scheduler.dropStandby(worker);
        supervisor.carryOutDecisions();
        reject(error);
      });
      for (const worker of standbys) supervisor.start(worker, next, { ready, failed });
    });
  }
}
