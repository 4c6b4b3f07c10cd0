import type { UserFunction } from '../loader/exports.js';
import { ModuleLoader } from '../loader/module-loader.js';
import { defined } from '../shared/assert.js';
import type { Argument, Setup, Step } from '../shared/protocol/bodies.js';
import { ownContext, type Context } from '../shared/system/context.js';
import type { Descriptors } from '../shared/system/descriptors.js';
import { openHandle } from './handles.js';

/** What the steps have built up in this process. A forked worker inherits it; a spawned one builds its own. */
export class StepState {
  readonly modules: ModuleLoader;
  readonly context: Context;
  /** The values of each `sendArg` step. */
  readonly #stored: unknown[][] = [];
  /** The pending `afterFork` callbacks. Undefined once the last round has run. */
  #afterFork: (() => unknown)[] | undefined = [];

  constructor(base: string, movedRelease?: Setup['movedRelease']) {
    this.modules = new ModuleLoader(base, movedRelease);
    this.context = ownContext();
    this.context.afterFork = (callback) => {
      if (this.#afterFork) this.#afterFork.push(callback);
      else queueMicrotask(() => void callback());
    };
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
        await this.#warm(await this.modules.find(step.target), step.args);
        break;
      case 'sendArg':
        this.#stored.push(step.args);
        break;
    }
  }

  async #warm(target: UserFunction, args: unknown[]): Promise<void> {
    const startUp = defined(this.context.startUp, 'steps run only while a process is starting');
    startUp.isWarming = true;
    await target(...args);
    startUp.isWarming = false;
  }

  /** Builds the arguments for `init` or `run`. Call it only once, since it consumes the stored values. */
  async takeArguments(sent: Argument[], descriptors: Descriptors): Promise<unknown[]> {
    const groups: unknown[][] = [];
    let handleCount = 0;
    for (const argument of sent) {
      if (argument === 'stored') {
        groups.push(defined(this.#stored.shift(), 'a `sendArg` step has run for each stored argument'));
      } else if ('values' in argument) {
        groups.push(argument.values);
      } else {
        const descriptor = defined(descriptors[`handle${handleCount++}`], 'each sent handle comes with a descriptor');
        groups.push([await openHandle(argument.handle, argument.traits, descriptor)]);
      }
    }
    return groups.flat();
  }

  /** Runs the pending callbacks. After the `last` round, a new callback runs as soon as it is registered. */
  async runAfterFork(round: 'first' | 'last'): Promise<void> {
    for (let callback; (callback = this.#afterFork?.shift());) await callback();
    if (round === 'last') this.#afterFork = undefined;
  }
}
