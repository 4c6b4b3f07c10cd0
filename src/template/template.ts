import { sizeOf } from '../../worker-runtime/shared/frames/payloads.js';
import type { Step } from '../../worker-runtime/shared/protocol/bodies.js';
import { decodeValue, encodeValue } from '../../worker-runtime/shared/values/codec.js';
import type { ReadyInfo, TemplateInfo } from '../launch/launcher.js';
import { TEMPLATE_GRACE_MS } from '../launch/local/template-process.js';
import { recordStep, type RecordedStep } from '../launch/steps.js';
import { Handle, type Sendable } from '../process/handle.js';
import { invalidOption } from '../support/errors.js';
import { show } from '../support/inspect-values.js';
import { keepAliveUntil } from '../support/keep-alive.js';
import { parseTarget, toSpecifier, type Target } from '../support/options/target.js';
import { ownTemplates } from '../support/options/template-check.js';
import { describeTemplate, type Origin, type TemplateDescription } from './description.js';
import { takeOver, type RunSocket } from './take-over.js';
import type { TemplateLease } from './template-lease.js';

/** Larger arguments go to the template process, so that forked workers share them. */
const MAX_SENT_ARGUMENT_BYTES = 16_384;
/** They travel in one message, which holds 253. */
const MAX_HANDLES = 200;

// `run(template().require(…), …)` leaves nobody to call `close`.
const unreachable = new FinalizationRegistry<TemplateLease>((lease) => void lease.release(TEMPLATE_GRACE_MS));

/**
 * A process that runs steps once and then makes workers. Steps run in order, and return the template so that they
 * chain. A step may run more than once: in each worker when spawning, and again if the template has to be rebuilt.
 */
export class Template {
  readonly #origin: Origin;
  #lease: TemplateLease | undefined;
  /** Set while it holds nothing after `run`. */
  #recall: (() => TemplateLease) | undefined;
  #closed = Promise.resolve();

  /** @internal */
  constructor(origin: Origin, lease: TemplateLease) {
    this.#origin = origin;
    ownTemplates.add(this);
    this.#hold(lease);
  }

  /** Loads modules, as `import` would from the template's `base`. */
  require(...modules: (string | URL)[]): this {
    const steps = modules.map((module): Step => {
      const specifier = toSpecifier(module);
      if (specifier === undefined) throw invalidOption(`require() takes module names or URLs, not ${show(module)}.`);
      return { kind: 'require', module: specifier };
    });
    for (const step of steps) this.#add(recordStep(step));
    return this;
  }

  /** Runs text as the body of an awaited async function, which sees `args` and `require`. */
  eval(code: string, ...args: unknown[]): this {
    if (typeof code !== 'string') throw invalidOption(`eval() takes its code as a string, not ${show(code)}.`);
    return this.#add(recordStep({ kind: 'eval', code, args }));
  }

  /** Calls and awaits a function, to load a data set or to exercise the JIT. */
  warm(target: Target, ...args: unknown[]): this {
    return this.#add(recordStep({ kind: 'warm', target: parseTarget(target), args }));
  }

  /** Appends values to the arguments of `init` and `run`. */
  sendArg(...values: unknown[]): this {
    const lease = this.#open();
    const step = recordStep({ kind: 'sendArg', args: values });
    if (sizeOf(step.payload) > MAX_SENT_ARGUMENT_BYTES) {
      lease.addArgument('stored');
      return this.#add(step);
    }
    // A copy, so that later changes have no effect.
    lease.addArgument({ values: decodeValue(encodeValue(values)) });
    return this;
  }

  /** Appends open files, sockets or listening servers to the arguments of `init` and `run`. Yours stay usable. */
  sendHandle(...handles: Sendable[]): this {
    const lease = this.#open();
    if (this.#origin.kind === 'remote') {
      throw invalidOption('A remote template takes no handles: they cannot cross a link. Send a path with sendArg().');
    }
    if (lease.handles.length + handles.length > MAX_HANDLES) {
      throw invalidOption(`A template takes at most ${MAX_HANDLES} handles.`);
    }
    for (const handle of handles.map((given) => new Handle(given))) lease.addArgument(handle);
    return this;
  }

  /** A new template that starts as a copy of this one. Steps that either takes from now on do not reach the other. */
  fork(): Template {
    return new Template(this.#origin, this.#open().copy());
  }

  /**
   * The process becomes `fn(socket, ...args)`, and ends as any program does. Resolves to the other end of that socket.
   * If the template is used again its steps run again; `template.fork().run(…)` keeps it warm.
   */
  async run(target: Target): Promise<RunSocket> {
    const name = parseTarget(target);
    const lease = this.#open();
    // Nobody closes a template that has become a function, and a handle held here would keep a connection open.
    this.#letGo();
    this.#recall = lease.remember();
    try {
      return await keepAliveUntil(takeOver(lease, name));
    } finally {
      void lease.release(TEMPLATE_GRACE_MS);
    }
  }

  /** The options and steps as JSON, from which `template.from` builds the same template in any process. */
  describe(): TemplateDescription {
    return describeTemplate(this.#origin, this.#open());
  }

  /** Resolves once the steps have run, and says whether workers will be forked, and with what risks. Rejects if a step fails. */
  async ready(): Promise<TemplateInfo & ReadyInfo> {
    const { launcher } = this.#open();
    try {
      return await keepAliveUntil(launcher.ready());
    } catch (error) {
      // Using `this` here also keeps the template from being collected under its own `ready()`.
      if (!this.#recall) this.#open();
      throw error;
    }
  }

  /** Gives the template up. Pools and copies that use it go on, and its process ends with the last of them. */
  close(): Promise<void> {
    const lease = this.#lease;
    this.#letGo();
    if (lease) this.#closed = keepAliveUntil(lease.release(TEMPLATE_GRACE_MS));
    return this.#closed;
  }

  /** The same as `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  get base(): string {
    return this.#open().launcher.base;
  }

  /** @internal The template as it is now, for a pool to hold. */
  share(): TemplateLease {
    return this.#open().copy();
  }

  #hold(lease: TemplateLease): void {
    this.#lease = lease;
    this.#recall = undefined;
    unreachable.register(this, lease, this);
  }

  #letGo(): void {
    this.#lease = this.#recall = undefined;
    unreachable.unregister(this);
  }

  #open(): TemplateLease {
    if (this.#recall) this.#hold(this.#recall());
    if (!this.#lease) throw invalidOption('This template has been closed. Make another with template().');
    return this.#lease;
  }

  #add(step: RecordedStep): this {
    const lease = this.#open();
    lease.launcher = lease.launcher.withStep(step);
    return this;
  }
}
