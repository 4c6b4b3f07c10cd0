import type { WarmforkError } from '../../../worker-runtime/shared/errors.js';
import { OUTPUTS } from '../../../worker-runtime/shared/protocol/bodies.js';
import type { Caution, LoadedModules, Obstacle, Output } from '../../../worker-runtime/shared/protocol/bodies.js';
import type { Prepared, Setup } from '../../../worker-runtime/shared/protocol/bodies.js';
import { Message } from '../../../worker-runtime/shared/protocol/messages.js';
import { loadAddon, type Addon } from '../../../worker-runtime/shared/system/addon.js';
import { restoreUnpackedFiles } from '../../../worker-runtime/shared/system/package-files.js';
import { startNode } from '../../../worker-runtime/shared/system/start-node.js';
import { createOwnChild, type ProcessExtras } from '../../process/create-process.js';
import { currentCredentials } from '../../process/credentials.js';
import type { LocalProcess } from '../../process/local-process.js';
import { outputsInLines } from '../../process/whole-lines.js';
import { Waiters } from '../../support/waiters.js';
import { endsWithTsx } from '../node-flags.js';
import { StepRunner } from '../step-runner.js';
import type { RecordedStep } from '../steps.js';
import type { TemplateSettings } from '../template-options.js';
import { warnAbout } from './cautions.js';
import type { Findings, LaunchPlan } from './launch-plan.js';
import { TemplateChildren, type NewProcess } from './template-children.js';

export const TEMPLATE_GRACE_MS = 5000;

export interface TemplateListener {
  /** A step's server has begun to listen. */
  onListening(): void;
  /** The template has compiled more modules. */
  onPrecompiled(): void;
}

export function setupFor({ base, release }: TemplateSettings): Setup {
  return { base, movedRelease: release && [release.first, release.current], needsWatchdog: !loadAddon().addon };
}

function joinModules(first: LoadedModules | undefined, more: LoadedModules): LoadedModules {
  const { requires = [], imports = [], files = [] } = first ?? {};
  return {
    requires: requires.concat(more.requires),
    imports: imports.concat(more.imports),
    files: files.concat(more.files),
  };
}

/** One template process, from its start to its death. */
export class TemplateProcess implements Findings {
  readonly process: LocalProcess;
  /** Resolves once the process has been created, or its creation has failed. */
  readonly made: Promise<unknown>;
  /**
   * Resolves once the process has exited. The value is the error for any caller that was still waiting for the process.
   */
  readonly failure: Promise<WarmforkError>;
  /** Why the template cannot fork, if a reason has been reported. */
  obstacle: Obstacle | undefined;
  /** The cautions in the template's latest report. They apply only if workers are forked. */
  cautions: Caution[] = [];
  hasServer = false;
  /** What its steps have loaded. It reports that only if they cannot be forked. */
  modules: LoadedModules | undefined;
  /** Whether it has been given modules that it has not finished compiling. */
  isCompiling = false;
  readonly plan: LaunchPlan;
  /** Whether it has ever been ready to make workers. */
  wasPrepared = false;
  /** Whether this process should have been forked from a source template, but the source could not fork. */
  wasDeniedFork = false;
  readonly #credentials = currentCredentials();
  readonly #settings: TemplateSettings;
  readonly #outputsInLines: readonly Output[];
  readonly #steps: StepRunner;
  readonly #children: TemplateChildren;
  /** Passes descriptors to the template. Unset if the template cannot take them, so that the parent spawns the workers. */
  #addon: Addon | undefined;
  #preparation: Promise<void> | undefined;
  /** One callback for each `prepare` message that has not been answered yet. */
  readonly #onPrepared: (() => void)[] = [];
  readonly #awaitingCompiled = new Waiters();
  #isStopped = false;

  /** Throws if the operating system cannot create a socket or the process. */
  constructor(settings: TemplateSettings, plan: LaunchPlan, listener: TemplateListener, source?: TemplateProcess) {
    this.#settings = settings;
    this.#outputsInLines = outputsInLines(settings.stdio);
    this.plan = plan;
    const { command } = settings;
    const { addon } = loadAddon();
    this.#addon = addon;
    // Without the addon there is no mailbox: the template only proves that the steps work, and the parent spawns.
    const extras: ProcessExtras = this.#withOutputs({ pairs: addon ? ['mailbox'] : [] });
    const mayFork = addon !== undefined && plan.allowsForking;
    const adoptsTsx = mayFork && endsWithTsx(command.execArgv, command.env.NODE_OPTIONS);
    const purpose = adoptsTsx ? 'fork-under-tsx' : mayFork ? 'fork' : 'spawn';
    const copy = source && source.#copy(extras);
    this.process =
      copy?.process ?? createOwnChild(command, extras, (descriptors) => startNode(command, descriptors, purpose));
    this.#routeOutput(this.process);
    this.#listen(listener);
    this.#children = new TemplateChildren(this.process, (obstacle) => {
      this.obstacle = obstacle;
      return plan.forkUnsafeError(obstacle, this.steps);
    });
    this.process.setDeadline(settings.readyTimeoutMs);
    const setup: Setup = { ...setupFor(settings), template: { command, adoptsTsx, ...plan.templateRules } };
    const inherited = source && copy ? source.steps : [];
    this.#steps = new StepRunner(this.process, setup, () => this.#clearDeadlineIfIdle(), inherited);
    this.made = Promise.race([copy?.made, this.process.exited]).then((outcome) => {
      this.wasDeniedFork = typeof outcome === 'object' && outcome.missedDeadlineMs === undefined && !this.#isStopped;
    });
    this.failure = this.process.exited.then(async (exit) => {
      this.#children.orphaned();
      await this.made;
      return this.#steps.explain('the template', exit);
    });
  }

  /** The steps that it has been given. */
  get steps(): readonly RecordedStep[] {
    return this.#steps.steps;
  }

  /** False once the program has changed its user or groups, which this process would pass on to its workers. */
  get hasProgramsCredentials(): boolean {
    return this.#credentials === currentCredentials();
  }

  get isBusy(): boolean {
    return !this.#steps.isDone || this.#onPrepared.length > 0;
  }

  /**
   * True if a worker that is requested now would be forked, and only after all the steps have run. The template may
   * still report an obstacle later.
   */
  get mayFork(): boolean {
    const isPreparing = this.process.isRunning && this.#preparation !== undefined;
    return isPreparing && this.#addon !== undefined && this.plan.forks(this);
  }

  addStep(step: RecordedStep): void {
    this.#beginWork();
    this.#preparation = undefined;
    this.#steps.add(step);
  }

  /** Resolves once the steps have run and the template has reported whether it can fork safely. */
  async prepare(): Promise<void> {
    await (this.#preparation ??= new Promise((resolve, reject) => {
      this.#beginWork();
      this.#onPrepared.push(resolve);
      const { modules } = this.plan;
      this.isCompiling ||= modules !== undefined;
      this.process.channel.send(Message.prepare, { modules });
      void this.failure.then(reject);
    }));
  }

  precompile(modules: LoadedModules): void {
    this.isCompiling = true;
    this.process.channel.send(Message.precompile, modules);
  }

  /** Resolves when it has compiled the modules that it was given, or has exited. */
  async whenCompiled(): Promise<void> {
    if (this.isCompiling) await Promise.race([this.#awaitingCompiled.wait(), this.failure]);
  }

  /** Call `prepare` first. Throws if the operating system cannot create a socket. */
  makeWorker(wanted: ProcessExtras): NewProcess {
    const extras = this.#withOutputs(wanted);
    if (!this.mayFork) restoreUnpackedFiles();
    const method = this.plan.forks(this) ? 'fork' : 'spawn';
    const worker = this.#addon
      ? this.#children.request(this.#addon, method, 'ring', extras)
      : this.#spawnWorker(extras);
    this.#routeOutput(worker.process);
    return worker;
  }

  async stop(graceMs: number): Promise<void> {
    this.#isStopped = true;
    this.#children.watchExits();
    if (this.isBusy || graceMs === 0) this.process.kill();
    else this.process.stop(graceMs);
    await this.failure;
  }

  /**
   * Adds stdout and stderr sockets. The template gets them too: if a step opens `process.stdout`, forked workers
   * inherit that stream object, so it must already be a socket.
   */
  #withOutputs(extras: ProcessExtras): ProcessExtras {
    const outputs = this.#settings.stdio === 'pipe' ? OUTPUTS : this.#outputsInLines;
    return { ...extras, pairs: [...(extras.pairs ?? []), ...outputs] };
  }

  #routeOutput(process: LocalProcess): void {
    if (this.#outputsInLines.length > 0)
      process.forwardWholeLines(this.#outputsInLines, this.#settings.stdio === 'lines');
  }

  #spawnWorker(extras: ProcessExtras): NewProcess {
    const { command } = this.#settings;
    const spawn = loadAddon().addon ? undefined : extras.spawnWithoutAddon;
    const process = createOwnChild(command, extras, (descriptors) => startNode(command, descriptors, 'spawn', spawn));
    return { process, made: process.pid === undefined ? new Promise(() => {}) : Promise.resolve('spawn') };
  }

  /** Forks a new template from this one, after the steps added so far and before any later step. */
  #copy(extras: ProcessExtras): NewProcess | undefined {
    if (!this.process.isRunning || !this.hasProgramsCredentials) return undefined;
    this.prepare().catch(() => {});
    return this.mayFork && this.#addon ? this.#children.request(this.#addon, 'fork', 'socket', extras) : undefined;
  }

  #beginWork(): void {
    if (!this.isBusy) this.process.setDeadline(this.#settings.readyTimeoutMs);
  }

  #clearDeadlineIfIdle(): void {
    if (!this.isBusy) this.process.clearDeadline();
  }

  #listen(listener: TemplateListener): void {
    this.process.channel
      .on(Message.prepared, (prepared) => this.#prepared(prepared))
      .on(Message.cautions, (cautions) => {
        this.cautions = cautions;
        if (this.plan.warnsOfCautions) warnAbout(cautions, this.#settings.silenceCautions);
      })
      .on(Message.loaded, (modules) => (this.modules = joinModules(this.modules, modules)))
      .on(Message.listening, () => listener.onListening())
      .on(Message.precompiled, () => {
        this.isCompiling = false;
        listener.onPrecompiled();
        this.#awaitingCompiled.resolve();
      });
  }

  #prepared({ obstacle, hasServer, makesWorkers }: Prepared): void {
    const { problem } = loadAddon();
    this.obstacle = problem === undefined ? obstacle : { problem };
    if (!makesWorkers) this.#addon = undefined;
    this.hasServer = hasServer;
    this.isCompiling = false;
    this.#awaitingCompiled.resolve();
    this.wasPrepared = true;
    this.#onPrepared.shift()?.();
    this.#clearDeadlineIfIdle();
  }
}
