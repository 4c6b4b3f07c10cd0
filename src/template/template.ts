import { sizeOf } from '../../worker-runtime/shared/frames/payloads.js';
import type { Step } from '../../worker-runtime/shared/protocol/bodies.js';
import { SEND_A_COPY } from '../../worker-runtime/shared/shared-buffer-registry.js';
import { decodeValue, encodeValue } from '../../worker-runtime/shared/values/codec.js';
import { refuseSharedBuffers } from '../../worker-runtime/shared/values/refuse-shared.js';
import type { ReadyInfo, TemplateInfo } from '../launch/launcher.js';
import { TEMPLATE_GRACE_MS } from '../launch/local/template-process.js';
import { recordStep, type RecordedStep } from '../launch/steps.js';
import { Handle, type Sendable } from '../process/handle.js';
import { invalidOption } from '../support/errors.js';
import { loadHeapsEarly } from '../support/heap.js';
import { show } from '../support/inspect-values.js';
import { keepAliveUntil } from '../support/keep-alive.js';
import { callback, checkOptions } from '../support/options/check-options.js';
import { parseTarget, toSpecifier, type Target } from '../support/options/target.js';
import { ownTemplates } from '../support/options/template-check.js';
import { describeTemplate, type Origin, type TemplateDescription } from './description.js';
import { takeOver, type RunOptions, type RunSocket } from './take-over.js';
import type { TemplateLease } from './template-lease.js';

/** Larger arguments are sent to the template process instead of to each worker, so that forked workers share them. */
const MAX_SENT_ARGUMENT_BYTES = 16_384;
/** A worker's descriptors are all passed in one message, and Linux allows at most 253 per message. */
const MAX_HANDLES = 200;

// Releases a template when it is garbage collected: after `run(template().require(…), …)` nobody can close it.
const releaseOnGc = new FinalizationRegistry<TemplateLease>((lease) => void lease.release(TEMPLATE_GRACE_MS));

/**
 * A process that runs steps once and then makes workers. Steps run in order, and return the template so that they
 * chain. A step may run more than once: in each worker when spawning, and again if the template has to be rebuilt.
 */
export class Template {
  readonly #origin: Origin;
  #lease: TemplateLease | undefined;
  /** Set after `run()`, which releases the lease. Gets a new lease if the template is used again. */
  #reacquire: (() => TemplateLease) | undefined;
  #closed = Promise.resolve();

  /** @internal */
  constructor(origin: Origin, lease: TemplateLease) {
    this.#origin = origin;
    ownTemplates.add(this);
    this.#hold(lease);
    loadHeapsEarly();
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

  /** Runs `code` as the body of an async function, and awaits it. The code can use `args` and `require`. */
  eval(code: string, ...args: unknown[]): this {
    if (typeof code !== 'string') throw invalidOption(`eval() takes its code as a string, not ${show(code)}.`);
    return this.#add(recordStep({ kind: 'eval', code, args }));
  }

  /** Calls and awaits a function, to load a data set or to exercise the JIT. */
  warm(target: Target, ...args: unknown[]): this {
    return this.#add(recordStep({ kind: 'warm', target: parseTarget(target), args }));
  }

  /** Appends values to the arguments that are passed to a pool's `init` function and to the function of `run()`. */
  sendArg(...values: unknown[]): this {
    const lease = this.#open();
    const step = recordStep({ kind: 'sendArg', args: values });
    if (this.#origin.kind === 'remote')
      refuseSharedBuffers(values, 'args', `Its memory cannot cross a link. ${SEND_A_COPY}`);
    if (sizeOf(step.payload) > MAX_SENT_ARGUMENT_BYTES) {
      lease.addArgument('stored');
      return this.#add(step);
    }
    // Store a copy, so that later changes to the values have no effect.
    lease.addArgument({ values: decodeValue(encodeValue(values)) });
    return this;
  }

  /** Like `sendArg`, for open files, sockets and listening servers. The originals stay usable in this process. */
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

  /** Returns a copy of this template. Steps that are added to either one afterwards do not affect the other. */
  fork(): Template {
    return new Template(this.#origin, this.#open().copy());
  }

  /**
   * Calls `target(socket, ...args)` in a process of its own, which then exits like any Node program. Resolves to the
   * other end of `socket`. Afterwards this template releases its process and its copies of the handles, so using it
   * again reruns its steps. To keep the template warm, use `template.fork().run(…)`.
   */
  async run(target: Target, options?: RunOptions): Promise<RunSocket> {
    const name = parseTarget(target);
    const { onOutput } = checkOptions<RunOptions>(options, { onOutput: callback }, 'template.run()');
    const lease = this.#open();
    // Release the lease: users do not call `close()` after `run()`, and a held handle would keep its connection open.
    this.#dropLease();
    this.#reacquire = lease.saveForLater();
    try {
      return await keepAliveUntil(takeOver(lease, name, onOutput));
    } finally {
      void lease.release(TEMPLATE_GRACE_MS);
    }
  }

  /** Returns the options and steps as JSON, from which `template.from()` can rebuild the template in any process. */
  describe(): TemplateDescription {
    return describeTemplate(this.#origin, this.#open());
  }

  /** Waits for the steps, then resolves to how workers are launched and any cautions. Rejects if a step fails. */
  async ready(): Promise<TemplateInfo & ReadyInfo> {
    const { launcher } = this.#open();
    try {
      return await keepAliveUntil(launcher.ready());
    } catch (error) {
      // If the template was closed meanwhile, `#open` throws a clearer error. Using `this` here also keeps the template
      // from being garbage collected during the `await`.
      if (!this.#reacquire) this.#open();
      throw error;
    }
  }

  /** Releases the template. Pools and copies that use it keep working, and its process exits after the last of them. */
  close(): Promise<void> {
    const lease = this.#lease;
    this.#dropLease();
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

  /** @internal Returns a new lease on the template with its current steps, for a pool to hold. */
  share(): TemplateLease {
    return this.#open().copy();
  }

  #hold(lease: TemplateLease): void {
    this.#lease = lease;
    this.#reacquire = undefined;
    releaseOnGc.register(this, lease, this);
  }

  #dropLease(): void {
    this.#lease = this.#reacquire = undefined;
    releaseOnGc.unregister(this);
  }

  #open(): TemplateLease {
    if (this.#reacquire) this.#hold(this.#reacquire());
    if (!this.#lease) throw invalidOption('This template has been closed. Make another with template().');
    return this.#lease;
  }

  #add(step: RecordedStep): this {
    const lease = this.#open();
    lease.launcher = lease.launcher.withStep(step);
    return this;
  }
}
