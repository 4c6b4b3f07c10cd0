import type { Argument } from '../../worker-runtime/shared/protocol/bodies.js';
import type { Launcher } from '../launch/launcher.js';
import type { ReloadOptions } from '../launch/template-options.js';
import type { ProcessExtras } from '../process/create-process.js';
import { Handle } from '../process/handle.js';
import type { RuntimeProcess } from '../process/runtime-process.js';

export type HeldArgument = Exclude<Argument, { handle: unknown }> | Handle;

/**
 * A counted reference to a template's launcher, plus the arguments that each worker gets when it starts. The arguments
 * are kept out of the template process, so that a copy with other arguments needs no process of its own.
 */
export class TemplateLease {
  launcher: Launcher;
  readonly args: HeldArgument[] = [];

  /**
   * Takes over a reference that `launcher` has already counted, so it does not call `hold`. `release` drops that
   * reference.
   */
  constructor(launcher: Launcher, args: readonly HeldArgument[]) {
    this.launcher = launcher;
    for (const argument of args) this.addArgument(argument);
  }

  get handles(): Handle[] {
    return this.args.filter((argument) => argument instanceof Handle);
  }

  get sentArgs(): Argument[] {
    return this.args.map((argument) =>
      argument instanceof Handle ? { handle: argument.kind, traits: argument.traits } : argument,
    );
  }

  addArgument(argument: HeldArgument): void {
    this.args.push(argument);
    if (argument instanceof Handle) argument.hold();
  }

  copy(): TemplateLease {
    this.launcher.hold();
    return new TemplateLease(this.launcher, this.args);
  }

  /** Returns a lease on a new template process that runs the same steps. */
  reloaded(changes: ReloadOptions): TemplateLease {
    return new TemplateLease(this.launcher.reloaded(changes), this.args);
  }

  launch(signal: AbortSignal, extras: Omit<ProcessExtras, 'handles'>): Promise<RuntimeProcess> {
    return this.launcher.launch(signal, { ...extras, handles: this.handles });
  }

  release(graceMs: number): Promise<void> {
    for (const handle of this.handles) handle.release();
    return this.launcher.release(graceMs);
  }

  /** Returns a function that later creates an equivalent lease. No process or handle is kept open in the meantime. */
  saveForLater(): () => TemplateLease {
    const { launcher, args } = this;
    const steps = [...launcher.steps];
    return () =>
      launcher.steps.length === steps.length ? this.copy() : new TemplateLease(launcher.recreate(steps), args);
  }
}
