import { loadAddon } from '../../worker-runtime/addon.js';
import type { WarmforkError } from '../../worker-runtime/protocol/errors.js';
import { Message, type Setup } from '../../worker-runtime/protocol/messages.js';
import type { Payload } from '../../worker-runtime/protocol/payloads.js';
import { decodeValue } from '../../worker-runtime/protocol/values/codec.js';
import { startError, startErrorFromExit } from '../errors.js';
import type { Exit, RuntimeProcess } from './runtime-process.js';
import { nameStep, type RecordedStep } from './steps.js';

/** Enough for a process that has failed to flush what it printed. */
export const FAILED_START_GRACE_MS = 1000;

/** Takes a fresh Node, be it a template or a spawned worker, through the steps, and knows which one went wrong. */
export class StepRunner {
  readonly steps: RecordedStep[] = [];
  readonly #process: RuntimeProcess;
  readonly #base: string;
  /** From -1, because the setup is answered like a step. */
  #doneCount = -1;
  #failure: WarmforkError | undefined;

  constructor(process: RuntimeProcess, setup: Omit<Setup, 'needsWatchdog'>) {
    this.#process = process;
    this.#base = setup.base;
    process.tell<Setup>(Message.setup, { ...setup, needsWatchdog: !loadAddon().addon });
  }

  get isDone(): boolean {
    return this.#doneCount === this.steps.length;
  }

  add(step: RecordedStep): void {
    this.steps.push(step);
    this.#process.channel.send(Message.step, 0, step.payload);
  }

  /** Returns false for a frame that is not about the steps. */
  receive(type: number, payload: Payload): boolean {
    if (type === Message.stepDone) {
      this.#doneCount++;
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
    return this.isDone || this.#doneCount < 0 ? 'its start-up' : nameStep(this.steps, this.#doneCount);
  }
}
