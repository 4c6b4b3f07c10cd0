import { join, sep } from 'node:path';
import { Application } from './cluster/application.js';
import { clusterMembership, type Membership } from './cluster/membership.js';
import { adoptTsx } from './loader/typescript/tsx.js';
import { forgetUnsavedCache, saveCodeCache, saveEarlyCodeCache } from './shared/system/code-cache.js';
import { connect } from './process/parent-channel.js';
import { abandonChild, exitAfterFlushing } from './process/shutdown.js';
import { returnTerminal } from './process/terminal.js';
import { stopPassingAncestry } from './process/thread-context.js';
import { setTitle } from './process/title.js';
import { startWatchdog } from './process/watchdog.js';
import { assert, defined } from './shared/assert.js';
import type { Channel } from './shared/channel/channel.js';
import { afterMicrotasks, now } from './shared/clock.js';
import { describeFunction } from './shared/protocol/bodies.js';
import type {
  ClusterJoin,
  LaunchRequest,
  RunApplication,
  Serve,
  Setup,
  Step,
  TakeOver,
} from './shared/protocol/bodies.js';
import { Message, type MessageKind } from './shared/protocol/messages.js';
import type { Descriptors } from './shared/system/descriptors.js';
import { decodeValue } from './shared/values/codec.js';
import { Inheritance } from './template/inheritance.js';
import { TemplateServer } from './template/template-server.js';
import { StepState } from './worker/step-state.js';
import { Program } from './worker/take-over.js';
import { warmUp } from './worker/warm-up.js';
import { tuneForkedHeap, Worker } from './worker/worker.js';

interface Instruction {
  /** In a process that this instruction has forked, resolves to what that process inherits. */
  run(this: void): Promise<Inheritance | void> | void;
  runsAfterFailure: boolean;
}

/** Follows the parent's instructions until the process exits. A forked child leaves its template's session for its own. */
export async function runSessions(descriptors: Descriptors): Promise<never> {
  let session = new Session(descriptors);
  for (;;) {
    const inheritance = await session.run();
    try {
      session = new Session(inheritance.takeDescriptors(), inheritance);
    } catch (error) {
      abandonChild(error);
    }
  }
}

/** Runs the parent's instructions in order. They turn this process into a template, a worker or a user's program. */
class Session {
  readonly #channel: Channel;
  readonly #descriptors: Descriptors;
  readonly #inheritance: Inheritance | undefined;
  readonly #instructions: Instruction[] = [];
  #onInstructionAdded: (() => void) | undefined;
  #stepState: StepState | undefined;
  #template: TemplateServer | undefined;
  #worker: Worker | undefined;
  #program: Program | undefined;
  #application: Application | undefined;
  #hasFailed = false;
  /**
   * `new`: waiting for a first instruction. `spare`: warmed up and held in reserve, until it sends `outOfDate` and is
   * `new` again. `wanted`: an instruction has arrived.
   */
  #state: 'new' | 'spare' | 'wanted' = 'new';

  constructor(descriptors: Descriptors, inheritance?: Inheritance) {
    this.#descriptors = descriptors;
    this.#inheritance = inheritance;
    this.#stepState = inheritance?.stepState;
    this.#channel = connect(descriptors).on(Message.warmUp, () => this.#becomeSpare());
    this.#onInstruction(Message.setup, (setup) => this.#setUp(setup));
    this.#onInstruction(Message.step, (step) => this.#runStep(decodeValue(step)));
    this.#onInstruction(Message.prepare, ({ modules }) => this.#templateServer.prepare(modules));
    this.#onInstruction(Message.precompile, (modules) => this.#templateServer.precompile(modules));
    this.#onInstruction(Message.launch, (request) => this.#launch(request));
    this.#onInstruction(Message.serve, (request) => this.#serve(decodeValue(request)));
    this.#onInstruction(Message.takeOver, (request) => this.#takeOver(decodeValue(request)));
    this.#onInstruction(Message.joinCluster, (request) => this.#joinCluster(request));
    this.#onInstruction(Message.runApplication, (request) => this.#runApplication(request));
    this.#onInstruction(Message.applicationStarted, () => this.#applicationStarted());
    this.#onInstruction(Message.stop, ({ graceMs }) => this.#stop(graceMs), 'even after a failure');
  }

  /** Returns only in a forked child. The instructions that are left then were meant for its template. */
  async run(): Promise<Inheritance> {
    for (;;) {
      const instruction = this.#instructions.shift();
      if (!instruction) await this.#waitForParent();
      else if (!this.#hasFailed || instruction.runsAfterFailure) {
        // Run from `then`, so that an async context that one step enters does not reach later steps and jobs.
        const outcome = Promise.resolve().then(instruction.run);
        const inheritance = await outcome.catch((error: unknown) => this.#fail(error));
        if (inheritance instanceof Inheritance) return inheritance;
      }
    }
  }

  get #steps(): StepState {
    return defined(this.#stepState, '`setup` is the first instruction of a process that was not forked');
  }

  get #templateServer(): TemplateServer {
    return defined(this.#template, 'only a template is asked to prepare, compile or launch');
  }

  get #membership(): Membership {
    return defined(clusterMembership(), "only the process of a cluster's template is given an application");
  }

  /**
   * A forked child blocks its event loop until it is wanted, so that none of the user's timers, watchers and signal
   * handlers runs before then. A spare's warm-up still runs between the blocking waits, since it needs only microtasks.
   */
  async #waitForParent(): Promise<void> {
    if (!this.#inheritance || this.#state === 'wanted') {
      return new Promise((resolve) => (this.#onInstructionAdded = resolve));
    }
    await new Promise<void>((resolve) => afterMicrotasks(resolve)());
    if (this.#instructions.length > 0 || this.#inheritance.blockForParent(this.#state === 'spare')) return;
    this.#state = 'new';
    this.#channel.send(Message.outOfDate);
  }

  /** Handles a message by queueing `run` behind the earlier instructions. After a failure it is normally skipped. */
  #onInstruction<Body>(
    kind: MessageKind<Body>,
    run: (body: Body) => ReturnType<Instruction['run']>,
    when?: 'even after a failure',
  ): void {
    this.#channel.on(kind, (body) => {
      if (this.#state !== 'wanted') this.#enqueue(() => this.#inheritance?.resume());
      this.#state = 'wanted';
      this.#enqueue(() => run(body), when !== undefined);
    });
  }

  #enqueue(run: Instruction['run'], runsAfterFailure = false): void {
    this.#instructions.push({ run, runsAfterFailure });
    this.#onInstructionAdded?.();
  }

  #becomeSpare(): void {
    this.#state = 'spare';
    this.#enqueue(() => {
      // A pool may have taken the spare meanwhile, and warming up would then only delay its first job.
      if (this.#state === 'wanted') return undefined;
      setTitle('spare');
      this.#inheritance?.warmUpResume();
      return warmUp().then(saveEarlyCodeCache);
    });
  }

  async #setUp({ base, movedRelease, needsWatchdog, ancestry, template }: Setup): Promise<void> {
    if (needsWatchdog) startWatchdog(this.#descriptors.lifeline);
    const stepState = (this.#stepState ??= new StepState(base ?? join(process.cwd(), sep), movedRelease));
    if (ancestry) stepState.context.startUp = { ancestry };
    if (template?.adoptsTsx && !this.#inheritance) await adoptTsx((url) => stepState.modules.load(url));
    if (template) {
      this.#template = new TemplateServer(template, this.#channel, this.#descriptors, this.#inheritance?.forking);
      await this.#template.start();
    }
    this.#channel.send(Message.stepDone);
  }

  async #runStep(step: Step): Promise<void> {
    const { startUp } = this.#steps.context;
    assert(startUp, 'steps run before a process is put to work');
    const run = (): Promise<void> => this.#steps.run(step);
    startUp.step = step;
    if (this.#template) await this.#template.runStep(run);
    else await this.#whileLoading(run);
    startUp.step = undefined;
    returnTerminal();
    this.#channel.send(Message.stepDone);
  }

  async #whileLoading(load: () => Promise<void>): Promise<void> {
    this.#inheritance?.forking.precompiler.beginLoading();
    await load();
    this.#inheritance?.forking.precompiler.endLoading();
  }

  async #launch(request: LaunchRequest): Promise<Inheritance | void> {
    // Before the launch, so that it cannot replace the complete cache that the worker saves.
    if (!request.forks) saveEarlyCodeCache();
    const child = await this.#templateServer.launch(request);
    if (child) return new Inheritance(child, this.#steps);
    // The first child saves the cache instead, so that it also has the functions which only children run.
    return forgetUnsavedCache();
  }

  async #serve(request: Serve): Promise<void> {
    setTitle(`worker ${request.workerId} ${describeFunction(request.target)}`);
    stopPassingAncestry();
    if (this.#inheritance) {
      tuneForkedHeap();
      // Already now, because a worker that changes its user may no longer write the file.
      saveEarlyCodeCache();
    }
    this.#worker = new Worker(request, this.#steps, this.#channel);
    await this.#worker.start(this.#descriptors);
    this.#steps.context.startUp = undefined;
    saveCodeCache();
  }

  #takeOver(request: TakeOver): Promise<void> {
    this.#program = new Program(this.#channel, this.#descriptors);
    return this.#program.start(request, this.#steps);
  }

  #joinCluster(request: ClusterJoin): void {
    this.#membership.join(request, defined(this.#descriptors.ipc, 'a process that joins a cluster has an IPC socket'));
  }

  #runApplication(request: RunApplication): Promise<void> {
    if (this.#inheritance) tuneForkedHeap();
    this.#inheritance?.forking.precompiler.beginLoading();
    this.#application = new Application(request, this.#membership, this.#steps, this.#channel);
    return this.#application.start();
  }

  #applicationStarted(): void {
    this.#inheritance?.forking.precompiler.endLoading();
    this.#application?.started();
    saveEarlyCodeCache();
  }

  async #stop(graceMs: number): Promise<void> {
    if (this.#application && !this.#hasFailed) return this.#application.stop(graceMs);
    const giveUpAt = now() + graceMs;
    this.#template?.stop();
    if (!this.#hasFailed) await this.#worker?.finish().catch((error: unknown) => this.#fail(error));
    return exitAfterFlushing(graceMs, giveUpAt);
  }

  /** Reports the failure to the parent, which answers with `stop`. */
  #fail(error: unknown): void {
    this.#hasFailed = true;
    const stage = this.#inheritance?.failure
      ? 'fork'
      : ((this.#worker ?? this.#program ?? this.#application)?.stage ?? 'step');
    this.#channel.send(Message.failed, [stage, error]);
  }
}
