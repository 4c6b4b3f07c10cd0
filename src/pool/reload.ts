import { WarmforkError } from '../../worker-runtime/protocol/errors.js';
import { Snapshot } from '../process/snapshot.js';
import type { ReloadOptions } from '../process/template-options.js';
import type { Slot } from './roster.js';
import type { Supervisor } from './supervisor.js';

/** Another template, or changes to the one that the pool has. */
export type ReloadSource = Snapshot | ReloadOptions;

/** Hears about one reload's workers until it is decided. */
export interface StandbyListener {
  ready(): void;
  failed(error: Error): void;
}

/**
 * Starts a whole set of new workers beside the old, and moves to them at one moment, when all are ready. So no job
 * waits for a start, none sees old code after another has seen new, and a failure leaves everything as it was.
 */
export class Reloader {
  /** Never rejects. */
  settled: Promise<unknown> = Promise.resolve();
  readonly #supervisor: Supervisor;
  readonly #graceMs: number;
  #refusal: Error | undefined;
  #fail: StandbyListener['failed'] | undefined;

  constructor(supervisor: Supervisor, graceMs: number) {
    this.#supervisor = supervisor;
    this.#graceMs = graceMs;
  }

  /** One after another. Without a snapshot, the steps that the pool has by then run again. */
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
      if (given instanceof Snapshot) await given.release(this.#graceMs);
      throw this.#refusal;
    }
    const [old, next] = [supervisor.snapshot, given instanceof Snapshot ? given : supervisor.snapshot.reloaded(given)];
    const standbys = supervisor.scheduler.addStandbys();
    let leaving: Slot[];
    try {
      leaving = await this.#moveTo(next, standbys);
    } catch (error) {
      await supervisor.untilGone(standbys);
      await next.release(0);
      throw error;
    }
    await supervisor.untilGone(leaving);
    await old.release(this.#graceMs);
  }

  /** Resolves to the old workers. */
  #moveTo(next: Snapshot, standbys: Slot[]): Promise<Slot[]> {
    const supervisor = this.#supervisor;
    const { scheduler } = supervisor;
    return new Promise((resolve, reject) => {
      let missing = standbys.length;
      const ready = (): void => {
        if (--missing > 0) return;
        const old = [...scheduler.roster.all].filter(({ state }) => state !== 'standby');
        supervisor.snapshot = next;
        this.#fail = undefined;
        scheduler.cutOver(standbys);
        resolve(old);
      };
      const failed = (this.#fail = (error: Error): void => {
        for (const worker of standbys) scheduler.dropStandby(worker);
        reject(error);
      });
      for (const worker of standbys) supervisor.start(worker, next, { ready, failed });
    });
  }
}
