import { blockForParent } from '../process/parent-channel.js';
import { reportStopSignalsOn } from '../process/stop-signals.js';
import { reenterWorkingDirectory } from '../process/working-directory.js';
import { ownArena } from '../shared/buffers/arena.js';
import type { Descriptors } from '../shared/system/descriptors.js';
import type { StepState } from '../worker/step-state.js';
import type { ForkedChild, Forking } from './template-server.js';

/** What a forked child has from its template, and what it does between the fork and its first instruction. */
export class Inheritance {
  readonly forking: Forking;
  readonly stepState: StepState;
  /** The error, if repairing the child after the fork failed. Such a child must run no user code. */
  readonly failure: unknown;
  readonly #child: ForkedChild;

  constructor(child: ForkedChild, stepState: StepState) {
    this.#child = child;
    this.forking = child.forking;
    this.failure = child.failure;
    this.stepState = stepState;
  }

  /** Puts the child's own descriptors in place of the template's, and returns those that the session needs. */
  takeDescriptors(): Descriptors {
    const { stdout, stderr, ...others } = this.#child.descriptors;
    if (stdout !== undefined) this.forking.addon.moveToOutput(stdout, 1);
    if (stderr !== undefined) this.forking.addon.moveToOutput(stderr, 2);
    ownArena().adopt(others.arena);
    reportStopSignalsOn(others.lifeline);
    return others;
  }

  /** Blocks the event loop until the parent sends something. Returns false if a spare has gone out of date first. */
  blockForParent(isSpare: boolean): boolean {
    const { addon, forker } = this.forking;
    if (!isSpare) return blockForParent(addon);
    return blockForParent(addon, this.failure ? 0 : forker.msUntilOutOfDate());
  }

  /** Call it in a spare. It runs part of `resume` early, so that its page faults happen before a pool is waiting. */
  warmUpResume(): void {
    reenterWorkingDirectory();
    if (!this.failure) this.forking.forker.warmUpResume();
  }

  /** Call it when the child is put to work. Rejects if the child could not be repaired. */
  async resume(): Promise<void> {
    if (this.failure) throw this.failure;
    reenterWorkingDirectory();
    this.#child.servers.end();
    this.forking.precompiler.resume();
    await this.forking.forker.resume();
  }
}
