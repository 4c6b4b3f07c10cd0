import { availableParallelism } from 'node:os';
import { systemClock } from '../../../worker-runtime/shared/clock.js';
import { codeOf, WarmforkError } from '../../../worker-runtime/shared/errors.js';
import type { ProcessExtras } from '../../process/create-process.js';
import { startError, startErrorFromExit } from '../../process/exit-errors.js';
import type { Exit, RuntimeProcess } from '../../process/runtime-process.js';
import { warn } from '../../support/errors.js';
import { running, suspendBeforeExit, type Suspendable } from '../../support/keep-alive.js';
import type { Launcher, ReadyInfo, TemplateInfo } from '../launcher.js';
import { refuseEndlessWorkers } from '../recursion.js';
import { killingOnAbort, StartQueue, untilAborted } from '../start-queue.js';
import { replaySteps } from '../step-runner.js';
import type { RecordedStep } from '../steps.js';
import { changeSettings, type ReloadOptions, type TemplateSettings } from '../template-options.js';
import { PathWatch } from './path-watch.js';
import { Spare } from './spare.js';
import { setupFor, TEMPLATE_GRACE_MS, TemplateProcess, type NewWorker } from './template-process.js';

/** A template that dies again within this time is rebuilt only when a worker is needed. */
const REBUILD_PAUSE_MS = 5000;

const SPARE_DELAY_MS = 6;

/** Makes workers on this machine, from a template process that it rebuilds whenever that has died. */
export class LocalLauncher implements Launcher, Suspendable {
  readonly settings: TemplateSettings;
  readonly steps: RecordedStep[];
  info: ReadyInfo | undefined;
  // Spawning is bound by the CPU: more at once would only make each slower, and miss its deadline.
  readonly #starts = new StartQueue(Math.max(4, availableParallelism()));
  readonly #spare = new Spare();
  readonly #paths: PathWatch;
  #current: TemplateProcess | undefined;
  /** The current one, and those that are on their way out. */
  readonly #processes = new Set<TemplateProcess>();
  #holders = 1;
  #rebuiltAt = -Infinity;
  #hasWarned = false;

  /** `source` has run the first of the steps, and its process is forked if it can be. */
  constructor(
    settings: TemplateSettings,
    steps: readonly RecordedStep[],
    paths = new PathWatch(settings),
    source?: TemplateProcess,
  ) {
    this.settings = settings;
    this.#paths = paths;
    this.steps = [...steps];
    suspendBeforeExit();
    try {
      this.#template(source);
    } catch {
      // Whoever needs the template tries again, and gets the error.
    }
  }

  get base(): string {
    return this.settings.base;
  }

  get workersBase(): string {
    return this.base;
  }

  withStep(step: RecordedStep): Launcher {
    if (this.#holders > 1) {
      const copy = new LocalLauncher(this.settings, [...this.steps, step], this.#paths, this.#current);
      const release = (): Promise<void> => this.release(TEMPLATE_GRACE_MS);
      // The source has to live until it has forked.
      if (copy.#current) void copy.#current.made.then(release);
      else void release();
      return copy;
    }
    this.steps.push(step);
    void this.#spare.discard();
    this.#current?.addStep(step);
    return this;
  }

  anew(steps: readonly RecordedStep[]): Launcher {
    return new LocalLauncher(this.settings, steps, this.#paths);
  }

  reloaded(changes: ReloadOptions): Launcher {
    const settings = changeSettings(this.settings, changes);
    const paths = new PathWatch(settings, this.#paths);
    if (changes.base === undefined) paths.warnIfReleaseIsOld();
    return new LocalLauncher(settings, this.steps, paths);
  }

  prepareAhead(): void {
    // Whoever needs a worker tries again, and gets the error.
    this.#prepared().catch(() => {});
  }

  hold(): void {
    this.#holders++;
  }

  async release(graceMs: number): Promise<void> {
    if (--this.#holders === 0) await this.suspend(graceMs);
  }

  async suspend(graceMs = TEMPLATE_GRACE_MS): Promise<void> {
    const current = this.#current;
    this.#current = undefined;
    await this.#spare.discard();
    await Promise.all([current?.stop(graceMs), ...[...this.#processes].map(({ failure }) => failure)]);
  }

  async ready(): Promise<TemplateInfo & ReadyInfo> {
    const template = await this.#namingChanges(this.#prepared());
    this.#replenishSpare(template);
    return { pid: template.process.pid!, ...structuredClone(this.#report(template)) };
  }

  launch(signal: AbortSignal, extras: ProcessExtras): Promise<RuntimeProcess> {
    return this.#namingChanges(this.#launch(signal, extras));
  }

  #namingChanges<T>(start: Promise<T>): Promise<T> {
    return start.catch((error: unknown) => {
      throw this.#paths.explain(error);
    });
  }

  async #launch(signal: AbortSignal, extras: ProcessExtras): Promise<RuntimeProcess> {
    refuseEndlessWorkers(this.settings.command.creator.ancestry);
    for (let isLastTry = false; ; isLastTry = true) {
      const template = await untilAborted(this.#prepared(), signal);
      const outcome = await this.#starts.whenRoom(() => this.#launchFrom(template, signal, extras), signal);
      if (outcome) return outcome;
      const failure = await untilAborted(template.failure, signal);
      if (isLastTry) throw failure;
    }
  }

  /** Resolves to nothing if the template died before it had made the worker. */
  async #launchFrom(
    template: TemplateProcess,
    signal: AbortSignal,
    extras: ProcessExtras,
  ): Promise<RuntimeProcess | undefined> {
    if (!template.process.isRunning) return undefined;
    // Descriptors can be given to a process only as it is made.
    const isPlain = !extras.pairs?.length && !extras.handles?.length;
    const spare = isPlain ? this.#spare.take(template) : undefined;
    let worker: NewWorker;
    try {
      worker = spare ?? template.makeWorker(extras);
    } catch (error) {
      if (codeOf(error) !== 'EPIPE') throw startError('the worker could not be created', error);
      template.process.kill();
      return undefined;
    }
    const { process, made } = worker;
    process.onOutput = extras.onOutput;
    process.setDeadline(this.settings.readyTimeoutMs);
    return killingOnAbort(process, signal, async () => {
      const outcome = await Promise.race([made, process.exited]);
      // A spare was asked for earlier, and what kept it from being made may have passed.
      if (typeof outcome !== 'string' && spare && outcome.neverStarted && !signal.aborted) {
        return this.#launchFrom(template, signal, extras);
      }
      if (typeof outcome !== 'string') return this.#notMade(template, outcome);
      this.#report(template);
      // Not at once, which would compete with this worker's start and its first job.
      systemClock.after(SPARE_DELAY_MS, () => this.#replenishSpare(template));
      if (outcome === 'spawn') await replaySteps(process, this.steps, setupFor(this.settings));
      return process;
    });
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

  #report({ reason, obstacle, cautions }: TemplateProcess): ReadyInfo {
    const isStepsFault = obstacle?.culprit !== undefined && obstacle.culprit !== 'preload';
    if (isStepsFault && !this.#hasWarned) {
      this.#hasWarned = true;
      const advice = "Move that work to `init`, or set `launch: 'spawn'` to silence this.";
      warn(`Workers will be spawned, not forked. ${reason} ${advice}`, 'WARMFORK_SPAWNING');
    }
    return (this.info =
      reason === undefined ? { launch: 'fork', cautions } : { launch: 'spawn', reason, cautions: [] });
  }

  async #prepared(): Promise<TemplateProcess> {
    const template = this.#template();
    const isFirst = !template.wasPrepared;
    const prepared = template.prepare();
    // Asked for now, it is forked the moment the steps are done.
    if (isFirst) this.#replenishSpare(template);
    try {
      await prepared;
    } catch (error) {
      // Its source could not fork after all. The next one starts from nothing.
      if (template.wasDeniedFork) return this.#prepared();
      throw error;
    }
    return template;
  }

  #template(source?: TemplateProcess): TemplateProcess {
    if (this.#current?.process.isRunning) return this.#current;
    void this.#spare.discard();
    let template: TemplateProcess;
    try {
      template = this.#current = new TemplateProcess(this.settings, source);
    } catch (error) {
      throw startError('the template could not be created', error);
    }
    for (const step of this.steps.slice(template.stepCount)) template.addStep(step);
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
    this.prepareAhead();
  }
}
