import { Message } from '../../../worker-runtime/shared/protocol/messages.js';
import type { TemplateSettings } from '../template-options.js';
import type { NewProcess } from './template-children.js';
import type { TemplateProcess } from './template-process.js';

/**
 * One worker that is forked in advance. Most of a fork's cost is the page faults that follow it, so a spare that has
 * already taken those faults starts several times sooner. A spare runs no user code, not even timers, until a pool
 * takes it. So it is discarded when it falls too far behind the timers and watchers that run in the template.
 */
export class Spare {
  #held: { worker: NewProcess; template: TemplateProcess } | undefined;
  #gone: Promise<unknown> = Promise.resolve();
  readonly #isWanted: boolean;

  /** A cluster has none. It would save milliseconds of a long boot, and hold on to pages that the template has freed. */
  constructor({ command }: TemplateSettings) {
    this.#isWanted = command.creator.application === undefined;
  }

  replenish(template: TemplateProcess, isReplacement = false): void {
    if (this.#held || !template.mayFork || !this.#isWanted) return;
    let worker: NewProcess;
    try {
      worker = template.makeWorker({});
    } catch {
      return; // Ignored: the next real launch retries, and reports the error.
    }
    const held = (this.#held = { worker, template });
    worker.process.channel.send(Message.warmUp);
    worker.process.channel.on(Message.outOfDate, () => {
      if (this.#held !== held) return;
      void this.discard();
      // Replace it only once. Otherwise a `setInterval` in the template would make an idle program fork forever.
      if (!isReplacement) this.replenish(template, true);
    });
    void worker.process.exited.then(() => {
      if (this.#held === held) this.#held = undefined;
    });
  }

  take(template: TemplateProcess): NewProcess | undefined {
    const held = this.#held;
    if (held?.template !== template || !held.worker.process.isRunning) return undefined;
    this.#held = undefined;
    return held.worker;
  }

  /** Resolves when every spare that was discarded is gone. */
  async discard(): Promise<void> {
    const process = this.#held?.worker.process;
    this.#held = undefined;
    process?.kill();
    await (this.#gone = Promise.all([this.#gone, process?.exited]).then(() => {}));
  }
}
