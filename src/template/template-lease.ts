import type { Argument } from '../../worker-runtime/shared/protocol/bodies.js';
import type { Launcher } from '../launch/launcher.js';
import type { ReloadOptions } from '../launch/template-options.js';
import type { ProcessExtras } from '../process/create-process.js';
import { Handle } from '../process/handle.js';
import type { RuntimeProcess } from '../process/runtime-process.js';

export type HeldArgument = Exclude<Argument, { handle: unknown }> | Handle;

/**
 * One holder's share of a template: its launcher, and the arguments that each worker is given as it starts. Those stay
 * out of the template's process, so that a copy with other arguments needs no process of its own.
 */
export class TemplateLease {
  launcher: Launcher;
  readonly args: HeldArgument[] = [];

  /** Takes over one hold on the launcher. */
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

  /** The same steps, in a new process. */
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

  /** Returns a function that gets an equal snapshot later, without holding anything until then. */
  remember(): () => TemplateLease {
    const { launcher, args } = this;
    const steps = [...launcher.steps];
    return () => (launcher.steps.length === steps.length ? this.copy() : new TemplateLease(launcher.anew(steps), args));
  }
}
