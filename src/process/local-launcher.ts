import { availableParallelism } from 'node:os';
import PQueue from 'p-queue';
import { codeOf, WarmforkError } from '../../worker-runtime/protocol/errors.js';
import { unexpectedFrame } from '../../worker-runtime/protocol/frames.js';
import { systemClock } from '../../worker-runtime/clock.js';
import { startError, startErrorFromExit, warn } from '../errors.js';
import type { Launcher, LaunchInfo, TemplateInfo } from './launcher.js';
import { restBeforeExit, running, type Restable } from './lifecycle.js';
import type { Exit, RuntimeProcess } from './runtime-process.js';
import { Spare } from './spare.js';
import { StepRunner } from './step-runner.js';
import type { RecordedStep } from './steps.js';
import type { TemplateSettings } from './template-options.js';
import { TemplateProcess, type NewWorker } from './template-process.js';

export const TEMPLATE_GRACE_MS = 5000;

/** A template that dies again within this time is rebuilt only when a worker is needed. */
const REBUILD_PAUSE_MS = 5000;

const SPARE_DELAY_MS = 2;

function untilAborted<T>(promise: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    signal.addEventListener('abort', () => reject(signal.reason as Error));
    promise.then(resolve, reject);
  });
}

/** Makes workers on this machine, from a template process that it rebuilds whenever that has died. */
export class LocalLauncher implements Launcher, Restable {
  readonly settings: TemplateSettings;
  readonly steps: RecordedStep[];
  info: LaunchInfo | undefined;
  // Spawning is bound by the CPU: more at once would only make each slower, and miss its deadline.
  readonly #starts = new PQueue({ concurrency: Math.max(4, availableParallelism()) });
  readonly #spare = new Spare();
  #current: TemplateProcess | undefined;
  /** The current one, and those that are on their way out. */
  readonly #processes = new Set<TemplateProcess>();
  #holders = 1;
  #rebuiltAt = -Infinity;
  #hasWarned = false;

  constructor(settings: TemplateSettings, steps: readonly RecordedStep[]) {
    this.settings = settings;
    this.steps = [...steps];
    restBeforeExit();
    try {
      this.#template();
    } catch {
      // Whoever needs the template tries again, and gets the error.
    }
  }

  get base(): string {
    return this.settings.base;
  }

  /** Once a pool holds it, its steps are fixed. */
  get isShared(): boolean {
    return this.#holders > 1;
  }

  addStep(step: RecordedStep): void {
    this.steps.push(step);
    void this.#spare.discard();
    this.#current?.addStep(step);
  }

  /** Adds a holder, and gets ready for its first worker. */
  share(): this {
    this.#holders++;
    this.#prepareAhead();
    return this;
  }

  async release(graceMs: number): Promise<void> {
    if (--this.#holders === 0) await this.rest(graceMs);
  }

  async rest(graceMs = TEMPLATE_GRACE_MS): Promise<void> {
    const current = this.#current;
    this.#current = undefined;
    await this.#spare.discard();
    await Promise.all([current?.stop(graceMs), ...[...this.#processes].map(({ failure }) => failure)]);
  }

  async ready(): Promise<TemplateInfo> {
    const template = await this.#prepared();
    this.#replenishSpare(template);
    return { pid: template.process.pid!, ...this.#report(template) };
  }

  async launch(signal: AbortSignal): Promise<RuntimeProcess> {
    for (let isLastTry = false; ; isLastTry = true) {
      const template = await untilAborted(this.#prepared(), signal);
      const outcome = await this.#whenRoom(() => this.#launchFrom(template, signal), signal);
      if (outcome) return outcome;
      const failure = await untilAborted(template.failure, signal);
      if (isLastTry) throw failure;
    }
  }

  /** An abort ends the wait for room; a start that has begun cleans up first. */
  #whenRoom<T>(start: () => Promise<T>, signal: AbortSignal): Promise<T> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const onAbort = (): void => reject(signal.reason as Error);
      signal.addEventListener('abort', onAbort);
      void this.#starts.add(async () => {
        signal.removeEventListener('abort', onAbort);
        if (!signal.aborted) await start().then(resolve, reject);
      });
    });
  }

  /** Resolves to nothing if the template died before it had made the worker. */
  async #launchFrom(template: TemplateProcess, signal: AbortSignal): Promise<RuntimeProcess | undefined> {
    if (!template.process.isRunning) return undefined;
    const spare = this.#spare.take(template);
    let worker: NewWorker;
    try {
      worker = spare ?? template.makeWorker();
    } catch (error) {
      if (codeOf(error) !== 'EPIPE') throw startError('the worker could not be created', error);
      template.process.kill();
      return undefined;
    }
    const { process, made } = worker;
    const kill = (): void => process.kill();
    signal.addEventListener('abort', kill);
    process.setDeadline(this.settings.readyTimeoutMs);
    try {
      const outcome = await Promise.race([made, process.exited]);
      // A spare was asked for earlier, and what kept it from being made may have passed.
      if (typeof outcome !== 'string' && spare && outcome.neverStarted && !signal.aborted) {
        return await this.#launchFrom(template, signal);
      }
      if (typeof outcome !== 'string') return this.#notMade(template, outcome);
      this.#report(template);
      // Not at once, which would compete with this worker's start.
      systemClock.after(SPARE_DELAY_MS, () => this.#replenishSpare(template));
      if (outcome === 'spawn') await this.#replaySteps(process);
      return process;
    } finally {
      signal.removeEventListener('abort', kill);
    }
  }

  #replenishSpare(template: TemplateProcess): void {
    if (this.#current === template) this.#spare.replenish(template);
  }

  #notMade(template: TemplateProcess, exit: Exit): undefined {
    if (exit.cause instanceof WarmforkError && exit.cause.code === 'ERR_FORK_UNSAFE') throw exit.cause;
    // A template that does not answer is as good as dead.
    if (exit.missedDeadlineMs !== undefined) template.process.kill();
    if (!exit.neverStarted && !template.process.isRunning) return undefined;
    throw startErrorFromExit('the worker', 'the wait for its template', exit);
  }

  #replaySteps(process: RuntimeProcess): Promise<void> {
    const runner = new StepRunner(process, { base: this.base });
    for (const step of this.steps) runner.add(step);
    return new Promise((resolve, reject) => {
      process.onMessage = (type, _id, payload) => {
        if (!runner.receive(type, payload)) unexpectedFrame(type);
        if (runner.isDone) resolve();
      };
      void process.exited.then((exit) => reject(runner.explain('the worker', exit)));
    });
  }

  #report({ reason, obstacle }: TemplateProcess): LaunchInfo {
    const isStepsFault = obstacle?.culprit !== undefined && obstacle.culprit !== 'preload';
    if (isStepsFault && !this.#hasWarned) {
      this.#hasWarned = true;
      const advice = "Move that work to `init`, or set `launch: 'spawn'` to silence this.";
      warn(`Workers will be spawned, not forked. ${reason} ${advice}`, 'WARMFORK_SPAWNING');
    }
    return (this.info = reason === undefined ? { launch: 'fork' } : { launch: 'spawn', reason });
  }

  async #prepared(): Promise<TemplateProcess> {
    const template = this.#template();
    const isFirst = !template.wasPrepared;
    const prepared = template.prepare();
    // Asked for now, it is forked the moment the steps are done.
    if (isFirst) this.#replenishSpare(template);
    await prepared;
    return template;
  }

  #prepareAhead(): void {
    // Whoever needs a worker tries again, and gets the error.
    this.#prepared().catch(() => {});
  }

  #template(): TemplateProcess {
    if (this.#current?.process.isRunning) return this.#current;
    void this.#spare.discard();
    let template: TemplateProcess;
    try {
      template = this.#current = new TemplateProcess(this.settings);
    } catch (error) {
      throw startError('the template could not be created', error);
    }
    for (const step of this.steps) template.addStep(step);
    this.#processes.add(template);
    running.templates.add(this);
    void template.failure.then(() => this.#afterDeathOf(template));
    return template;
  }

  #afterDeathOf(template: TemplateProcess): void {
    this.#processes.delete(template);
    if (this.#processes.size === 0) running.templates.delete(this);
    if (this.#current !== template) return;
    this.#current = undefined;
    void this.#spare.discard();
    if (!template.wasPrepared || systemClock.now() - this.#rebuiltAt < REBUILD_PAUSE_MS) return;
    this.#rebuiltAt = systemClock.now();
    this.#prepareAhead();
  }
}
