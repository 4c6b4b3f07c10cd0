import { Message } from '../../../worker-runtime/shared/protocol/messages.js';
import type { NewWorker, TemplateProcess } from './template-process.js';

/**
 * One worker forked ahead. Most of a fork's cost is the page faults that follow it, so a spare that has taken those
 * starts several times sooner. It runs nothing of the user's until a pool takes it, not even timers, so it is
 * given up when it has missed what those have done in the template.
 */
export class Spare {
  #held: { worker: NewWorker; template: TemplateProcess } | undefined;
  #gone: Promise<unknown> = Promise.resolve();

  replenish(template: TemplateProcess, isReplacement = false): void {
    if (this.#held || !template.mayFork) return;
    let worker: NewWorker;
    try {
      worker = template.makeWorker({});
    } catch {
      return; // A start that is really needed will get the error.
    }
    const held = (this.#held = { worker, template });
    worker.process.channel.send(Message.warmUp);
    worker.process.channel.on(Message.outOfDate, () => {
      if (this.#held !== held) return;
      void this.discard();
      // Only once: with an interval in the template, an idle program would fork for ever.
      if (!isReplacement) this.replenish(template, true);
    });
    // A spawned one would hold a whole Node's memory for nobody.
    void worker.made.then((launch) => {
      if (launch === 'spawn' && this.#held === held) void this.discard();
    });
    void worker.process.exited.then(() => {
      if (this.#held === held) this.#held = undefined;
    });
  }

  take(template: TemplateProcess): NewWorker | undefined {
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
