import { installContext, type Context } from './context.js';
import { ModuleLoader } from './load-module.js';
import type { Step } from './protocol/messages.js';

/** What the steps have built up in this process. A forked worker inherits it; a spawned one builds its own. */
export class Preparation {
  readonly modules: ModuleLoader;
  /** For `init`. */
  readonly args: unknown[] = [];
  readonly context: Context;
  /** Undefined once they have run. */
  #afterFork: (() => unknown)[] | undefined = [];

  constructor(base: string) {
    this.modules = new ModuleLoader(base);
    this.context = {
      afterFork: (callback) => {
        if (this.#afterFork) this.#afterFork.push(callback);
        else queueMicrotask(() => void callback());
      },
    };
    installContext(this.context);
  }

  async run(step: Step): Promise<void> {
    switch (step.kind) {
      case 'require':
        await this.modules.load(step.module);
        break;
      case 'eval':
        await this.modules.evaluate(step.code, step.args);
        break;
      case 'warm':
        await (
          await this.modules.find(step.target)
        )(...step.args);
        break;
      case 'sendArg':
        this.args.push(...step.args);
        break;
    }
  }

  /** After the last round, a callback runs as soon as it is registered. */
  async runAfterFork(round: 'first' | 'last'): Promise<void> {
    for (let callback; (callback = this.#afterFork?.shift());) await callback();
    if (round === 'last') this.#afterFork = undefined;
  }
}
