import type { WarmforkError } from '../../worker-runtime/shared/errors.js';
import { unexpectedFrame } from '../../worker-runtime/shared/frames/frames.js';
import { Message, type Setup } from '../../worker-runtime/shared/protocol/messages.js';
import type { Payload } from '../../worker-runtime/shared/frames/payloads.js';
import { decodeValue } from '../../worker-runtime/shared/values/codec.js';
import { REMOTE_BASE, startError, startErrorFromExit } from '../support/errors.js';
import type { Exit, RuntimeProcess } from '../process/runtime-process.js';
import { nameStep, type RecordedStep } from './steps.js';

/** Enough for a process that has failed to flush what it printed. */
export const FAILED_START_GRACE_MS = 1000;

/** Takes a template or a spawned worker through the steps, and knows which one went wrong. */
export class StepRunner {
  readonly steps: RecordedStep[];
  readonly #process: RuntimeProcess;
  readonly #base: string;
  /** The setup is answered like a step, and before the others. */
  #isSetUp = false;
  #doneCount: number;
  #failure: WarmforkError | undefined;

  /** A process that was forked has `inherited` the effect of some steps. */
  constructor(process: RuntimeProcess, setup: Setup, inherited: readonly RecordedStep[] = []) {
    this.steps = [...inherited];
    this.#doneCount = inherited.length;
    this.#process = process;
    this.#base = setup.base ?? REMOTE_BASE;
    process.tell<Setup>(Message.setup, setup);
  }

  get isDone(): boolean {
    return this.#isSetUp && this.#doneCount === this.steps.length;
  }

  add(step: RecordedStep): void {
    this.steps.push(step);
    this.#process.channel.send(Message.step, 0, step.payload);
  }

  /** Returns false for a frame that is not about the steps. */
  receive(type: number, payload: Payload): boolean {
    if (type === Message.stepDone) {
      if (this.#isSetUp) this.#doneCount++;
      this.#isSetUp = true;
    } else if (type === Message.failed) {
      this.#failure = startError(`${this.#stage}, failed`, decodeValue(payload), this.#base);
      this.#process.stop(FAILED_START_GRACE_MS);
    } else {
      return false;
    }
    return true;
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
  const runner = new StepRunner(process, setup);
  for (const step of steps) runner.add(step);
  return new Promise((resolve, reject) => {
    process.onMessage = (type, _id, payload) => {
      if (!runner.receive(type, payload)) unexpectedFrame(type);
      if (runner.isDone) resolve();
    };
    void process.exited.then((exit) => reject(runner.explain('the worker', exit)));
  });
}
