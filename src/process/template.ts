import type { Step } from '../../worker-runtime/protocol/messages.js';
import { checkOptions, show } from '../check-options.js';
import { invalidOption } from '../errors.js';
import type { Launcher, TemplateInfo } from './launcher.js';
import { holdProgramUntil } from './lifecycle.js';
import { LocalLauncher, TEMPLATE_GRACE_MS } from './local-launcher.js';
import { recordStep } from './steps.js';
import { parseTarget, toSpecifier, type Target } from './target.js';
import {
  settleTemplateOptions,
  TEMPLATE_RULES,
  type TemplateOptions,
  type TemplateSettings,
} from './template-options.js';

// `run(template().require(…), …)` leaves nobody to call `close`.
const unreachable = new FinalizationRegistry<LocalLauncher>((launcher) => void launcher.release(TEMPLATE_GRACE_MS));

/**
 * A process that runs steps once and then makes workers. Steps run in order, and return the template so that they
 * chain. A step may run more than once: in each worker when spawning, and again if the template has to be rebuilt.
 */
export class Template {
  #launcher: LocalLauncher | undefined;
  #closed: Promise<void> | undefined;

  /** @internal */
  constructor(settings: TemplateSettings) {
    this.#hold(new LocalLauncher(settings, []));
  }

  /** Loads modules, as `import` would from the template's `base`. */
  require(...modules: (string | URL)[]): this {
    const steps = modules.map((module): Step => {
      const specifier = toSpecifier(module);
      if (specifier === undefined) throw invalidOption(`require() takes module names or URLs, not ${show(module)}.`);
      return { kind: 'require', module: specifier };
    });
    for (const step of steps) this.#add(step);
    return this;
  }

  /** Runs text as the body of an awaited async function, which sees `args` and `require`. */
  eval(code: string, ...args: unknown[]): this {
    if (typeof code !== 'string') throw invalidOption(`eval() takes its code as a string, not ${show(code)}.`);
    return this.#add({ kind: 'eval', code, args });
  }

  /** Calls and awaits a function, to load a data set or to exercise the JIT. */
  warm(target: Target, ...args: unknown[]): this {
    return this.#add({ kind: 'warm', target: parseTarget(target), args });
  }

  /** Appends values to the arguments of `init`. */
  sendArg(...values: unknown[]): this {
    return this.#add({ kind: 'sendArg', args: values });
  }

  /** Resolves once the steps have run, and says whether workers will be forked. Rejects if a step fails. */
  async ready(): Promise<TemplateInfo> {
    try {
      return await holdProgramUntil(this.#open().ready());
    } catch (error) {
      // Using `this` here also keeps the template from being collected under its own `ready()`.
      this.#open();
      throw error;
    }
  }

  /** Gives the template up. Pools that use it go on, and its process ends with the last of them. */
  close(): Promise<void> {
    const launcher = this.#launcher;
    this.#launcher = undefined;
    unreachable.unregister(this);
    if (launcher) this.#closed = holdProgramUntil(launcher.release(TEMPLATE_GRACE_MS));
    return this.#closed!;
  }

  /** The same as `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal The template as it is now, for a pool to hold. */
  share(): Launcher {
    return this.#open().share();
  }

  #open(): LocalLauncher {
    if (!this.#launcher) throw invalidOption('This template has been closed. Make another with template().');
    return this.#launcher;
  }

  #hold(launcher: LocalLauncher): void {
    this.#launcher = launcher;
    unreachable.unregister(this);
    unreachable.register(this, launcher, this);
  }

  #add(step: Step): this {
    const launcher = this.#open();
    const recorded = recordStep(step);
    if (launcher.isShared) {
      // The pools keep the process that they have.
      this.#hold(new LocalLauncher(launcher.settings, [...launcher.steps, recorded]));
      void launcher.release(TEMPLATE_GRACE_MS);
    } else {
      launcher.addStep(recorded);
    }
    return this;
  }
}

/** Starts a template process. Add steps to it, then pass it to `run`. */
export function template(options?: TemplateOptions): Template {
  return new Template(
    settleTemplateOptions(checkOptions<TemplateOptions>(options, TEMPLATE_RULES, 'template()'), template),
  );
}
