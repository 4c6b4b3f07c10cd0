import { availableParallelism } from 'node:os';
import { Message } from '../../../worker-runtime/shared/protocol/messages.js';
import { systemClock } from '../../../worker-runtime/shared/clock.js';
import type { ProcessExtras } from '../../process/create-process.js';
import type { RuntimeProcess } from '../../process/runtime-process.js';
import type { TemplateSettings } from '../template-options.js';
import { SpareDemand } from './spare-demand.js';
import type { NewProcess } from './template-children.js';
import type { TemplateProcess } from './template-process.js';

/** How long a new worker has the machine to itself, for its start and its first job, before the next spare is forked. */
const QUIET_MS = 6;

/** More spares than cores would only take CPU time from the workers that are awaited. */
const maxSpares = (): number => Math.min(availableParallelism(), 4);

interface Spare {
  worker: NewProcess;
  template: TemplateProcess;
}

/**
 * Workers that are forked in advance. Most of a fork's cost is the page faults that follow it, so a spare that has
 * already taken those faults starts several times sooner. A spare runs no user code, not even timers, until a pool
 * takes it. So it is discarded when it falls too far behind the timers and watchers that run in the template.
 */
export class Spares {
  /** Oldest first. */
  #held: Spare[] = [];
  #gone: Promise<unknown> = Promise.resolve();
  readonly #demand = new SpareDemand(maxSpares(), systemClock, () => void this.#discard(this.#held.slice(1)));
  readonly #areWanted: boolean;
  readonly #isCurrent: (template: TemplateProcess) => boolean;

  /** A cluster has none. One would save milliseconds of a long boot, and hold on to pages that the template has freed. */
  constructor({ command }: TemplateSettings, isCurrent: (template: TemplateProcess) => boolean) {
    this.#areWanted = command.creator.application === undefined;
    this.#isCurrent = isCurrent;
  }

  replenish(template: TemplateProcess, isReplacement = false): void {
    if (!this.#areWanted || !this.#isCurrent(template) || !template.mayFork) return;
    try {
      while (this.#held.length < this.#demand.count) this.#add(template, isReplacement);
    } catch {
      // Ignored: the next real launch retries, and reports the error.
    }
  }

  /** Returns a spare, or else a new worker. Throws if the operating system cannot create a socket. */
  take(template: TemplateProcess, extras: ProcessExtras): NewProcess & { wasSpare: boolean } {
    const spare = this.#held.find((one) => one.template === template && one.worker.process.isRunning);
    this.#drop(spare);
    const { process, made } = spare?.worker ?? template.makeWorker(extras);
    const ended = this.#demand.launchBegan(process.isConnected);
    void Promise.race([made, process.exited]).then(ended);
    if (this.#demand.count > 1) this.replenish(template);
    return { process, made, wasSpare: spare !== undefined };
  }

  /** Replenishes once a worker that was just made is under way, so that the next fork does not compete with it. */
  replenishAfter(worker: RuntimeProcess, template: TemplateProcess): void {
    const wait = (): void => void systemClock.after(QUIET_MS, () => this.replenish(template));
    if (worker.isConnected) wait();
    else worker.onConnected = wait;
  }

  /** Resolves when every spare that was discarded is gone. */
  discardAll(): Promise<void> {
    return this.#discard(this.#held);
  }

  #add(template: TemplateProcess, isReplacement: boolean): void {
    const spare = { worker: template.makeWorker({}), template };
    const { process } = spare.worker;
    this.#held.push(spare);
    process.channel.send(Message.warmUp);
    process.channel.on(Message.outOfDate, () => {
      if (!this.#held.includes(spare)) return;
      void this.#discard([spare]);
      // Replace it only once. Otherwise a `setInterval` in the template would make an idle program fork forever.
      if (!isReplacement) this.replenish(template, true);
    });
    void process.exited.then(() => this.#drop(spare));
  }

  #drop(spare: Spare | undefined): void {
    this.#held = this.#held.filter((one) => one !== spare);
  }

  async #discard(spares: readonly Spare[]): Promise<void> {
    for (const spare of spares) {
      this.#drop(spare);
      spare.worker.process.kill();
    }
    const exits = spares.map(({ worker }) => worker.process.exited);
    await (this.#gone = Promise.all([this.#gone, ...exits]).then(() => {}));
  }
}
