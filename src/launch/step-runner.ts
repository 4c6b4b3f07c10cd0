import type { WarmforkError } from '../../worker-runtime/shared/errors.js';
import type { Setup } from '../../worker-runtime/shared/protocol/bodies.js';
import { Message } from '../../worker-runtime/shared/protocol/messages.js';
import { REMOTE_BASE, startError, startErrorFromExit } from '../process/exit-errors.js';
import type { Exit, RuntimeProcess } from '../process/runtime-process.js';
import { nameStep, type RecordedStep } from './steps.js';

/** Enough for a process that has failed to flush what it printed. */
export const FAILED_START_GRACE_MS = 1000;

/** Takes a template or a spawned worker through the steps, and knows which one went wrong. */
export class StepRunner {
  readonly steps: RecordedStep[];
  readonly #process: RuntimeProcess;
  /** The setup is answered like a step, and before the others. */
  #isSetUp = false;
  #doneCount: number;
  #failure: WarmforkError | undefined;

  /** `onDone` is called whenever every step so far has run. A forked process has `inherited` the effect of some steps. */
  constructor(process: RuntimeProcess, setup: Setup, onDone: () => void, inherited: readonly RecordedStep[] = []) {
    this.steps = [...inherited];
    this.#doneCount = inherited.length;
    this.#process = process;
    process.channel.on(Message.stepDone, () => {
      if (this.#isSetUp) this.#doneCount++;
      this.#isSetUp = true;
      if (this.isDone) onDone();
    });
    process.channel.on(Message.failed, ([, error]) => {
      this.#failure = startError(`${this.#stage}, failed`, error, setup.base ?? REMOTE_BASE);
      process.stop(FAILED_START_GRACE_MS);
    });
    process.channel.send(Message.setup, setup);
  }

  get isDone(): boolean {
    return this.#isSetUp && this.#doneCount === this.steps.length;
  }

  add(step: RecordedStep): void {
    this.steps.push(step);
    this.#process.channel.send(Message.step, step.payload);
  }

  explain(who: string, exit: Exit): WarmforkError {
    return this.#failure ?? startErrorFromExit(who, this.#stage, exit);
  }

  get #stage(): string {
    return this.isDone || !this.#isSetUp ? 'its start-up' : nameStep(this.steps, this.#doneCount);
  }
}

/** Resolves once a fresh worker has run the steps, or rejects once it is gone. */
export function replaySteps(process: RuntimeProcess, steps: readonly RecordedStep[], setup: Setup): Promise<void> {
  return new Promise((resolve, reject) => {
    const runner = new StepRunner(process, setup, resolve);
    for (const step of steps) runner.add(step);
    void process.exited.then((exit) => reject(runner.explain('the worker', exit)));
  });
}
