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

/**
 * A dead template is normally rebuilt at once. If it dies within this time of its last rebuild, it is rebuilt only when
 * a worker is needed.
 */
const REBUILD_PAUSE_MS = 5000;

const SPARE_DELAY_MS = 6;

/** Makes workers on this machine from a template process, and rebuilds that process if it dies. */
export class LocalLauncher implements Launcher, Suspendable {
  readonly settings: TemplateSettings;
  readonly steps: RecordedStep[];
  info: ReadyInfo | undefined;
  // Spawning is CPU-bound: more concurrent starts would only slow each one down until it missed its deadline.
  readonly #starts = new StartQueue(Math.max(4, availableParallelism()));
  readonly #spare = new Spare();
  readonly #paths: PathWatch;
  #current: TemplateProcess | undefined;
  /** The current template process, and earlier ones that have not exited yet. */
  readonly #processes = new Set<TemplateProcess>();
  #holders = 1;
  #rebuiltAt = -Infinity;
  #hasWarned = false;

  /**
   * `source` is a template process that has already run the first few of `steps`. If possible, the new template is
   * forked from it, so that those steps do not run again.
   */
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
      // Ignored: the next use of the template retries, and reports the error.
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
      // Keep the source template alive until it has forked the copy.
      if (copy.#current) void copy.#current.made.then(release);
      else void release();
      return copy;
    }
    this.steps.push(step);
    void this.#spare.discard();
    this.#current?.addStep(step);
    return this;
  }

  recreate(steps: readonly RecordedStep[]): Launcher {
    return new LocalLauncher(this.settings, steps, this.#paths);
  }

  reloaded(changes: ReloadOptions): Launcher {
    const settings = changeSettings(this.settings, changes);
    const paths = new PathWatch(settings, this.#paths);
    if (changes.base === undefined) paths.warnIfReleaseIsOld();
    return new LocalLauncher(settings, this.steps, paths);
  }

  prepareAhead(): void {
    // Errors are ignored: the next launch retries, and reports the error.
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
    const template = await this.#explainingPathChanges(this.#prepared());
    this.#replenishSpare(template);
    return { pid: template.process.pid!, ...structuredClone(this.#report(template)) };
  }

  launch(signal: AbortSignal, extras: ProcessExtras): Promise<RuntimeProcess> {
    return this.#explainingPathChanges(this.#launch(signal, extras));
  }

  #explainingPathChanges<T>(start: Promise<T>): Promise<T> {
    return start.catch((error: unknown) => {
      throw this.#paths.explain(error);
    });
  }

  async #launch(signal: AbortSignal, extras: ProcessExtras): Promise<RuntimeProcess> {
    refuseEndlessWorkers(this.settings.command.creator.ancestry);
    for (let isLastTry = false; ; isLastTry = true) {
      const template = await untilAborted(this.#prepared(), signal);
      const outcome = await this.#starts.schedule(() => this.#launchFrom(template, signal, extras), signal);
      if (outcome) return outcome;
      const failure = await untilAborted(template.failure, signal);
      if (isLastTry) throw failure;
    }
  }

  /** Resolves to undefined if the template died before it had made the worker. */
  async #launchFrom(
    template: TemplateProcess,
    signal: AbortSignal,
    extras: ProcessExtras,
  ): Promise<RuntimeProcess | undefined> {
    if (!template.process.isRunning) return undefined;
    // The spare cannot be used if extra descriptors are needed, since a process gets those only when it is created.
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
      // The spare was requested earlier, and the cause of its failure may be gone by now. Retry with a new worker.
      if (typeof outcome !== 'string' && spare && outcome.neverStarted && !signal.aborted) {
        return this.#launchFrom(template, signal, extras);
      }
      if (typeof outcome !== 'string') return this.#notMade(template, outcome);
      this.#report(template);
      // Delayed, so that forking the next spare does not compete with this worker's start and first job.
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
    // The template did not answer in time, so treat it as dead.
    if (exit.missedDeadlineMs !== undefined) template.process.kill();
    if (!exit.neverStarted && !template.process.isRunning) return undefined;
    throw startErrorFromExit('the worker', 'the wait for its template', exit);
  }

  #report({ reason, obstacle, cautions }: TemplateProcess): ReadyInfo {
    const isCausedByStep = obstacle?.culprit !== undefined && obstacle.culprit !== 'preload';
    if (isCausedByStep && !this.#hasWarned) {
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
    // Request the spare now, so that the template forks it as soon as the steps are done.
    if (isFirst) this.#replenishSpare(template);
    try {
      await prepared;
    } catch (error) {
      // The source template turned out to be unable to fork. Retry with a freshly spawned template process.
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
