import type { WarmforkError } from '../../worker-runtime/shared/errors.js';
import type { Setup } from '../../worker-runtime/shared/protocol/bodies.js';
import { Message } from '../../worker-runtime/shared/protocol/messages.js';
import { REMOTE_BASE, startError, startErrorFromExit } from '../process/exit-errors.js';
import type { Exit, RuntimeProcess } from '../process/runtime-process.js';
import { nameStep, type RecordedStep } from './steps.js';

/** How long a process that failed to start has to flush its output. */
export const FAILED_START_GRACE_MS = 1000;

/** Runs the steps in a template or a worker, and tracks which step is running so that errors can name it. */
export class StepRunner {
  readonly steps: RecordedStep[];
  readonly #process: RuntimeProcess;
  /** The process answers `setup` with a `stepDone` message too, before it answers any step. */
  #isSetUp = false;
  #doneCount: number;
  #failure: WarmforkError | undefined;

  /** `onDone` is called each time all steps so far have run. `inherited` steps ran before the process forked. */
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

/** Resolves once a worker has run the steps that it has not inherited. If it fails, rejects after the worker has exited. */
export function replaySteps(
  process: RuntimeProcess,
  steps: readonly RecordedStep[],
  setup: Setup,
  inheritedCount = 0,
): Promise<void> {
  return new Promise((resolve, reject) => {
    const runner = new StepRunner(process, setup, resolve, steps.slice(0, inheritedCount));
    for (const step of steps.slice(inheritedCount)) runner.add(step);
    void process.exited.then((exit) => reject(runner.explain('the worker', exit)));
  });
}
