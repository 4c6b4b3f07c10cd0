import { availableParallelism } from 'node:os';
import { systemClock } from '../../../worker-runtime/shared/clock.js';
import { codeOf, WarmforkError } from '../../../worker-runtime/shared/errors.js';
import { Message } from '../../../worker-runtime/shared/protocol/messages.js';
import type { ProcessExtras } from '../../process/create-process.js';
import { startError, startErrorFromExit } from '../../process/exit-errors.js';
import type { Exit, RuntimeProcess } from '../../process/runtime-process.js';
import { running, suspendBeforeExit, type Suspendable } from '../../support/keep-alive.js';
import type { Launcher, ReadyInfo, TemplateInfo } from '../launcher.js';
import { refuseEndlessWorkers } from '../recursion.js';
import { killingOnAbort, StartQueue, untilAborted } from '../start-queue.js';
import { replaySteps } from '../step-runner.js';
import type { RecordedStep } from '../steps.js';
import { changeSettings, type ReloadOptions, type TemplateSettings } from '../template-options.js';
import { whyCannotChangeUser, whyCannotLimit } from './abilities.js';
import { LaunchPlan } from './launch-plan.js';
import { PathWatch } from './path-watch.js';
import { inNewestRelease, noteProgramLinks } from './releases.js';
import { Spares } from './spares.js';
import type { NewProcess } from './template-children.js';
import { setupFor, TEMPLATE_GRACE_MS, TemplateProcess } from './template-process.js';

/**
 * A dead template is normally rebuilt at once. If it dies within this time of its last rebuild, it is rebuilt only when
 * a worker is needed.
 */
const REBUILD_PAUSE_MS = 5000;

/** Why a template did not make a worker: it `died`, or it found that forking has become `unsafe`. */
type NotMade = 'died' | 'unsafe';

/** Makes workers on this machine from a template process, and rebuilds that process if it dies. */
export class LocalLauncher implements Launcher, Suspendable {
  readonly settings: TemplateSettings;
  readonly steps: RecordedStep[];
  info: ReadyInfo | undefined;
  // Spawning is CPU-bound: more concurrent starts would only slow each one down until it missed its deadline.
  readonly #starts = new StartQueue(Math.max(4, availableParallelism()));
  readonly #spares: Spares;
  readonly #paths: PathWatch;
  #current: TemplateProcess | undefined;
  /** The current template process, and earlier ones that have not exited yet. */
  readonly #processes = new Set<TemplateProcess>();
  #holders = 1;
  #rebuiltAt = -Infinity;
  /** Replaced when a template shows that workers must run some of the steps themselves. */
  #plan: LaunchPlan;
  /** False once compiling has crashed a template. */
  #mayCompile = true;
  #suspensionCount = 0;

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
    this.#plan = new LaunchPlan(settings);
    this.#spares = new Spares(settings, (template) => this.#current === template && !this.#isOutdated(template));
    this.#paths = paths;
    this.steps = [...steps];
    noteProgramLinks();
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
    // After a fallback no process has run all the earlier steps. The new step may also make them safe to fork.
    if (this.#holders > 1 || this.#plan.isFallback) {
      const source = this.#current?.plan === this.#plan ? this.#current : undefined;
      const copy = new LocalLauncher(this.settings, [...this.steps, step], this.#paths, source);
      const release = (): Promise<void> => this.release(TEMPLATE_GRACE_MS);
      // Keep the source template alive until it has forked the copy.
      if (copy.#current) void copy.#current.made.then(release);
      else void release();
      return copy;
    }
    this.steps.push(step);
    void this.#spares.discardAll();
    this.#current?.addStep(step);
    return this;
  }

  recreate(steps: readonly RecordedStep[]): Launcher {
    return new LocalLauncher(this.settings, steps, this.#paths);
  }

  reloaded(changes: ReloadOptions): Launcher {
    const settings = changeSettings(changes.base ? this.settings : inNewestRelease(this.settings), changes);
    return new LocalLauncher(settings, this.steps, new PathWatch(settings, this.#paths));
  }

  whyCannot(what: 'limit' | 'change user'): string | undefined {
    return what === 'limit' ? whyCannotLimit(this.settings.command) : whyCannotChangeUser();
  }

  prepareAhead(): void {
    // Errors are ignored: the next launch retries, and reports the error.
    this.#prepared().catch(() => {});
  }

  async whenCompiled(): Promise<void> {
    await this.#current?.whenCompiled();
  }

  hold(): void {
    this.#holders++;
  }

  async release(graceMs: number): Promise<void> {
    if (--this.#holders === 0) await this.suspend(graceMs);
  }

  async suspend(graceMs = TEMPLATE_GRACE_MS): Promise<void> {
    this.#suspensionCount++;
    const current = this.#current;
    this.#current = undefined;
    await this.#spares.discardAll();
    await Promise.all([current?.stop(graceMs), ...[...this.#processes].map(({ failure }) => failure)]);
  }

  async ready(): Promise<TemplateInfo & ReadyInfo> {
    const { template, info } = await this.#paths.explaining(this.#prepared());
    this.#spares.replenish(template);
    this.info = info;
    return { pid: template.process.knownPid, ...structuredClone(info) };
  }

  launch(signal: AbortSignal, extras: ProcessExtras): Promise<RuntimeProcess> {
    return this.#paths.explaining(this.#launch(signal, extras));
  }

  async #launch(signal: AbortSignal, extras: ProcessExtras): Promise<RuntimeProcess> {
    refuseEndlessWorkers(this.settings.command.creator.ancestry);
    for (let deaths = 0; ;) {
      const { template } = await untilAborted(this.#prepared(), signal);
      const outcome = await this.#starts.schedule(() => this.#launchFrom(template, signal, extras), signal);
      if (typeof outcome === 'object') return outcome;
      if (outcome === 'unsafe' || this.#isOutdated(template)) continue;
      const failure = await untilAborted(template.failure, signal);
      if (++deaths === 2) throw failure;
    }
  }

  async #launchFrom(
    template: TemplateProcess,
    signal: AbortSignal,
    extras: ProcessExtras,
    // A process gets extra descriptors only when it is created.
    mayTakeSpare = !extras.pairs?.length && !extras.handles?.length,
  ): Promise<RuntimeProcess | NotMade> {
    if (!template.hasProgramsCredentials) return 'unsafe';
    if (!template.process.isRunning) return 'died';
    if (template.plan.choose(template).action !== 'launch') return 'unsafe';
    let worker: NewProcess & { wasSpare?: boolean };
    try {
      worker = mayTakeSpare ? this.#spares.take(template, extras) : template.makeWorker(extras);
    } catch (error) {
      if (codeOf(error) !== 'EPIPE') throw startError('the worker could not be created', error);
      template.process.kill();
      return 'died';
    }
    const { process, made, wasSpare } = worker;
    process.onOutput = extras.onOutput;
    process.setDeadline(this.settings.readyTimeoutMs);
    return killingOnAbort(process, signal, async () => {
      const outcome = await Promise.race([made, process.exited]);
      // The spare was requested earlier, and the cause of its failure may be gone by now. Retry with a new worker.
      if (typeof outcome !== 'string' && wasSpare && outcome.neverStarted && !signal.aborted) {
        return this.#launchFrom(template, signal, extras, false);
      }
      if (typeof outcome !== 'string') return this.#notMade(template, outcome);
      // The plan is not asked to choose again, since the template may have met an obstacle after it made this worker.
      const info =
        outcome === 'fork' ? template.plan.describeForked(template) : template.plan.describeSpawned(template);
      this.info = info;
      this.#spares.replenishAfter(process, template);
      process.channel.on(Message.loaded, (modules) => this.#mayCompile && template.precompile(modules));
      extras.onMade?.(process);
      const inheritedCount = outcome === 'fork' ? template.steps.length : 0;
      if (info.launch !== 'fork') await replaySteps(process, this.steps, setupFor(this.settings), inheritedCount);
      return process;
    });
  }

  /** Whether the plan, or the program's user or groups, have changed since the template was started. */
  #isOutdated(template: TemplateProcess): boolean {
    return template.plan !== this.#plan || !template.hasProgramsCredentials;
  }

  #notMade(template: TemplateProcess, exit: Exit): NotMade {
    if (exit.cause instanceof WarmforkError && exit.cause.code === 'ERR_FORK_UNSAFE') return 'unsafe';
    // The template did not answer in time, so treat it as dead.
    if (exit.missedDeadlineMs !== undefined) template.process.kill();
    if (!exit.neverStarted && !template.process.isRunning) return 'died';
    throw startErrorFromExit('the worker', 'the wait for its template', exit);
  }

  /** Resolves to a template that can make workers. One whose steps cannot be inherited is replaced first. */
  async #prepared(): Promise<{ template: TemplateProcess; info: ReadyInfo }> {
    const suspensionCount = this.#suspensionCount;
    const template = this.#template();
    const isFirst = !template.wasPrepared;
    const prepared = template.prepare();
    // Request the spare now, so that the template forks it as soon as the steps are done.
    if (isFirst) this.#spares.replenish(template);
    try {
      await prepared;
    } catch (error) {
      // The template that this one was to be forked from could not fork, or this one is outdated. Start another.
      const wasSuspended = suspensionCount !== this.#suspensionCount;
      if (template.wasDeniedFork || (this.#isOutdated(template) && !wasSuspended)) return this.#prepared();
      throw error;
    }
    const choice = template.plan.choose(template);
    if (choice.action === 'launch') return { template, info: choice.info };
    if (choice.action === 'refuse') throw choice.error;
    // A busy template has been given more steps meanwhile. The choice is made again after those.
    if (!template.isBusy) await this.#replace(template, choice.plan);
    if (suspensionCount !== this.#suspensionCount) throw await template.failure;
    return this.#prepared();
  }

  /** Resolves once the template has exited, and its ports, connections and temporary files have gone with it. */
  async #replace(template: TemplateProcess, plan: LaunchPlan): Promise<void> {
    if (template.plan === this.#plan) {
      this.#plan = plan;
      void this.#spares.discardAll();
      void template.stop(TEMPLATE_GRACE_MS);
    }
    await template.failure;
  }

  #template(source?: TemplateProcess): TemplateProcess {
    if (this.#current?.hasProgramsCredentials === false) void this.#current.stop(TEMPLATE_GRACE_MS);
    else if (this.#current?.process.isRunning) return this.#current;
    void this.#spares.discardAll();
    let template: TemplateProcess;
    const listener = {
      onListening: () => this.#current === template && this.prepareAhead(),
      // The spares lack the new code.
      onPrecompiled: () => void this.#spares.discardAll().then(() => this.#spares.replenish(template)),
    };
    try {
      template = this.#current = new TemplateProcess(this.settings, this.#plan, listener, source);
    } catch (error) {
      throw startError('the template could not be created', error);
    }
    for (const step of this.steps.slice(template.steps.length, this.#plan.maxSteps)) template.addStep(step);
    this.#processes.add(template);
    running.templates.add(this);
    void template.process.exited.then((exit) => this.#stopCompilingAfterCrash(template, exit));
    void template.failure.then(() => this.#afterDeathOf(template));
    return template;
  }

  /** Compiling calls private parts of Node. If they have changed, only the compiled code is to be lost. */
  #stopCompilingAfterCrash(template: TemplateProcess, { signal }: Exit): void {
    if (!template.isCompiling || !signal || signal === 'SIGKILL' || signal === 'SIGTERM') return;
    this.#mayCompile = false;
    this.#plan = this.#plan.withoutModules();
  }

  #afterDeathOf(template: TemplateProcess): void {
    this.#processes.delete(template);
    if (this.#processes.size === 0) running.templates.delete(this);
    if (this.#current !== template) return;
    this.#current = undefined;
    void this.#spares.discardAll();
    if (template.plan !== this.#plan) return this.prepareAhead();
    if (!template.wasPrepared || systemClock.now() - this.#rebuiltAt < REBUILD_PAUSE_MS) return;
    this.#rebuiltAt = systemClock.now();
    this.prepareAhead();
  }
}
