import { WarmforkError } from '../../../worker-runtime/shared/errors.js';
import { OUTPUTS } from '../../../worker-runtime/shared/protocol/bodies.js';
import type {
  Caution,
  LoadedModules,
  Obstacle,
  Output,
  Prepared,
  Setup,
} from '../../../worker-runtime/shared/protocol/bodies.js';
import { Message } from '../../../worker-runtime/shared/protocol/messages.js';
import { loadAddon } from '../../../worker-runtime/shared/system/addon.js';
import { listDescriptors } from '../../../worker-runtime/shared/system/descriptors.js';
import { restoreUnpackedFiles } from '../../../worker-runtime/shared/system/package-files.js';
import { startNode } from '../../../worker-runtime/shared/system/start-node.js';
import { createOwnChild, withNewDescriptors, type ProcessExtras } from '../../process/create-process.js';
import { currentCredentials } from '../../process/credentials.js';
import type { LocalProcess } from '../../process/local-process.js';
import { outputsInLines } from '../../process/whole-lines.js';
import { endsWithTsx, hasYarnLoader } from '../node-flags.js';
import { StepRunner } from '../step-runner.js';
import { explainObstacle, type RecordedStep } from '../steps.js';
import type { TemplateSettings } from '../template-options.js';
import { warnAbout } from './cautions.js';
import { isPrecompiled, type Fallback, type Findings } from './fallback.js';

export const TEMPLATE_GRACE_MS = 5000;

const YARN_LOADER =
  'Yarn PnP loads ES modules on a thread of its own, which a forked worker would not have. To fork, set `nodeLinker: node-modules` or `nodeLinker: pnpm` in .yarnrc.yml.';

export interface NewWorker {
  process: LocalProcess;
  /** Stays pending if the process ends first. */
  made: Promise<'fork' | 'spawn'>;
}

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
  readonly fallback: Fallback | undefined;
  /** Whether it has ever been ready to make workers. */
  wasPrepared = false;
  /** Whether this process should have been forked from a source template, but the source could not fork. */
  wasDeniedFork = false;
  readonly #credentials = currentCredentials();
  readonly #settings: TemplateSettings;
  readonly #outputsInLines: readonly Output[];
  readonly #steps: StepRunner;
  /** False if the parent has to spawn the workers itself. With the addon, true until the template reports otherwise. */
  #makesWorkers: boolean;
  #preparation: Promise<void> | undefined;
  /** One callback for each `prepare` message that has not been answered yet. */
  readonly #onPrepared: (() => void)[] = [];
  /** By launch id. `onMade` is removed once the template has reported that the worker exists. */
  readonly #workers = new Map<number, { process: LocalProcess; onMade?: () => void }>();
  #lastLaunchId = 0;
  #isStopped = false;

  /** Throws if the operating system cannot create a socket or the process. */
  constructor(settings: TemplateSettings, listener: TemplateListener, fallback?: Fallback, source?: TemplateProcess) {
    this.#settings = settings;
    this.#outputsInLines = outputsInLines(settings.stdio);
    this.fallback = fallback;
    const { command, launch } = settings;
    const { addon } = loadAddon();
    this.#makesWorkers = addon !== undefined;
    // Without the addon there is no mailbox: the template only proves that the steps work, and the parent spawns.
    const extras: ProcessExtras = this.#withOutputs({ pairs: addon ? ['mailbox'] : [] });
    const mayFork = addon !== undefined && launch !== 'spawn';
    const adoptsTsx = mayFork && endsWithTsx(command.execArgv, command.env.NODE_OPTIONS);
    const purpose = adoptsTsx ? 'fork-under-tsx' : mayFork ? 'fork' : 'spawn';
    const copy = source && source.#copy(extras);
    this.process =
      copy?.process ?? createOwnChild(command, extras, (descriptors) => startNode(command, descriptors, purpose));
    this.#routeOutput(this.process);
    this.#listen(listener);
    this.process.setDeadline(settings.readyTimeoutMs);
    const acceptedCautions = launch === 'fork' || settings.silenceCautions;
    const precompile = settings.precompile ?? (isPrecompiled(settings, fallback) ? { exclude: [] } : undefined);
    const template = { command, launch, adoptsTsx, acceptedCautions, precompile };
    const setup: Setup = { ...setupFor(settings), template };
    const inherited = source && copy ? source.#steps.steps : [];
    this.#steps = new StepRunner(this.process, setup, () => this.#clearDeadlineIfIdle(), inherited);
    this.made = Promise.race([copy?.made, this.process.exited]).then((outcome) => {
      this.wasDeniedFork = typeof outcome === 'object' && outcome.missedDeadlineMs === undefined && !this.#isStopped;
    });
    this.failure = this.process.exited.then(async (exit) => {
      for (const { process, onMade } of this.#workers.values()) {
        process.orphaned();
        if (onMade) process.kill();
      }
      await this.made;
      return this.#steps.explain('the template', exit);
    });
  }

  get stepCount(): number {
    return this.#steps.steps.length;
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
    return this.process.isRunning && this.#preparation !== undefined && this.#makesWorkers && this.reason === undefined;
  }

  get reason(): string | undefined {
    if (this.#settings.launch === 'spawn') return "The template's `launch` option is 'spawn'.";
    if (this.obstacle?.culprit === 'preload' && hasYarnLoader(this.#settings.command.env.NODE_OPTIONS))
      return YARN_LOADER;
    return this.obstacle && explainObstacle(this.obstacle, this.#steps.steps);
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
      const modules = this.fallback?.modules;
      this.isCompiling ||= modules !== undefined;
      this.process.channel.send(Message.prepare, { modules });
      void this.failure.then(reject);
    }));
  }

  precompile(modules: LoadedModules): void {
    this.isCompiling = true;
    this.process.channel.send(Message.precompile, modules);
  }

  forkUnsafeError(): WarmforkError {
    const advice = this.obstacle?.culprit === undefined ? 'Use' : 'Move that work to `init`, or use';
    const message = `The template cannot be forked. ${this.reason} ${advice} \`launch: 'auto'\` to let each worker run the steps itself.`;
    return new WarmforkError('ERR_FORK_UNSAFE', message);
  }

  /** Call `prepare` first. Throws if the operating system cannot create a socket. */
  makeWorker(wanted: ProcessExtras): NewWorker {
    const extras = this.#withOutputs(wanted);
    if (!this.mayFork) restoreUnpackedFiles();
    const worker = this.#makesWorkers ? this.#requestProcess('ring', extras) : this.#spawnWorker(extras);
    this.#routeOutput(worker.process);
    return worker;
  }

  async stop(graceMs: number): Promise<void> {
    this.#isStopped = true;
    for (const { process } of this.#workers.values()) process.watchExit();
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

  #spawnWorker(extras: ProcessExtras): NewWorker {
    const { command } = this.#settings;
    const process = createOwnChild(command, extras, (descriptors) => startNode(command, descriptors));
    return { process, made: process.pid === undefined ? new Promise(() => {}) : Promise.resolve('spawn') };
  }

  /** Forks a new template from this one, after the steps added so far and before any later step. */
  #copy(extras: ProcessExtras): NewWorker | undefined {
    if (!this.process.isRunning || !this.hasProgramsCredentials) return undefined;
    this.prepare().catch(() => {});
    return this.mayFork ? this.#requestProcess('socket', extras) : undefined;
  }

  #requestProcess(wire: 'socket' | 'ring', extras: ProcessExtras): NewWorker {
    const addon = loadAddon().addon!;
    const launchId = ++this.#lastLaunchId;
    const forks = this.reason === undefined;
    const process = withNewDescriptors(addon, wire, extras, (theirs) => {
      addon.sendDescriptors(this.process.mailbox!, listDescriptors(theirs));
      this.process.channel.send(Message.launch, { launchId, descriptorNames: Object.keys(theirs), forks });
    });
    const made = new Promise<'fork' | 'spawn'>((resolve) => {
      this.#workers.set(launchId, { process, onMade: () => resolve(forks ? 'fork' : 'spawn') });
    });
    void process.exited.then(() => this.#workers.delete(launchId));
    return { process, made };
  }

  #beginWork(): void {
    if (!this.isBusy) this.process.setDeadline(this.#settings.readyTimeoutMs);
  }

  #clearDeadlineIfIdle(): void {
    if (!this.isBusy) this.process.clearDeadline();
  }

  #listen(listener: TemplateListener): void {
    // Undefined if the parent already regards that worker as exited.
    const processOf = (launchId: number): LocalProcess | undefined => this.#workers.get(launchId)?.process;
    this.process.channel
      .on(Message.prepared, (prepared) => this.#prepared(prepared))
      .on(Message.cautions, (cautions) => {
        this.cautions = cautions;
        if (this.#settings.launch === 'fork') warnAbout(cautions, this.#settings.silenceCautions);
      })
      .on(Message.loaded, (modules) => (this.modules = joinModules(this.modules, modules)))
      .on(Message.listening, () => listener.onListening())
      .on(Message.precompiled, () => {
        this.isCompiling = false;
        listener.onPrecompiled();
      })
      .on(Message.launched, ({ launchId, pid }) => {
        const worker = this.#workers.get(launchId);
        worker?.process.started(pid);
        worker?.onMade?.();
        delete worker?.onMade;
      })
      .on(Message.launchRefused, ({ launchId, obstacle }) => {
        this.obstacle = obstacle;
        processOf(launchId)?.failedToStart(this.forkUnsafeError());
      })
      .on(Message.launchFailed, ([launchId, error]) => processOf(launchId)?.failedToStart(error))
      .on(Message.exited, ({ launchId, status }) => processOf(launchId)?.ended(status));
  }

  #prepared({ obstacle, hasServer, makesWorkers }: Prepared): void {
    const { problem } = loadAddon();
    this.obstacle = problem === undefined ? obstacle : { problem };
    this.#makesWorkers = makesWorkers;
    this.hasServer = hasServer;
    this.isCompiling = false;
    this.wasPrepared = true;
    this.#onPrepared.shift()?.();
    this.#clearDeadlineIfIdle();
  }
}
