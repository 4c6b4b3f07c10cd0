import { join, sep } from 'node:path';
import { adoptTsx } from './loader/typescript/tsx.js';
import { saveCodeCache } from './process/code-cache.js';
import { blockForParent, connect } from './process/parent-channel.js';
import { exitAfterFlushing } from './process/shutdown.js';
import { reportStopSignalsOn } from './process/stop-signals.js';
import { returnTerminal } from './process/terminal.js';
import { stopPassingAncestry } from './process/thread-context.js';
import { setTitle } from './process/title.js';
import { startWatchdog } from './process/watchdog.js';
import { reenterWorkingDirectory } from './process/working-directory.js';
import { ownArena } from './shared/buffers/arena.js';
import type { Channel } from './shared/channel/channel.js';
import { afterMicrotasks, now } from './shared/clock.js';
import { describeFunction, type Serve, type Setup, type Step, type TakeOver } from './shared/protocol/bodies.js';
import { Message, type MessageKind } from './shared/protocol/messages.js';
import type { Descriptors } from './shared/system/descriptors.js';
import { decodeValue } from './shared/values/codec.js';
import { TemplateServer, type ForkedFrom } from './template/template-server.js';
import { StepState } from './worker/step-state.js';
import { Program } from './worker/take-over.js';
import { warmUp } from './worker/warm-up.js';
import { tuneForkedHeap, Worker } from './worker/worker.js';

/** What a forked child inherits from its template. */
interface Inheritance extends ForkedFrom {
  stepState: StepState;
}

/** Runs the parent's instructions in order. They turn this process into a template, a worker or a user's program. */
export class Session {
  readonly #channel: Channel;
  readonly #descriptors: Descriptors;
  readonly #inheritance: Inheritance | undefined;
  #stepState: StepState | undefined;
  #template: TemplateServer | undefined;
  #worker: Worker | undefined;
  #program: Program | undefined;
  #lastInstruction: Promise<unknown> = Promise.resolve();
  #hasFailed = false;
  /**
   * `new`: waiting for a first instruction. `spare`: warmed up and held in reserve, until it sends `outOfDate` and is
   * `new` again. `wanted`: an instruction has arrived.
   */
  #state: 'new' | 'spare' | 'wanted' = 'new';

  static open(descriptors: Descriptors, inheritance?: Inheritance): Session {
    return new Session(descriptors, inheritance);
  }

  private constructor(descriptors: Descriptors, inheritance: Inheritance | undefined) {
    this.#descriptors = descriptors;
    this.#inheritance = inheritance;
    this.#stepState = inheritance?.stepState;
    if (inheritance) ownArena().adopt(descriptors.arena);
    if (inheritance) reportStopSignalsOn(descriptors.lifeline);
    this.#channel = connect(descriptors).on(Message.warmUp, () => this.#becomeSpare());
    this.#onInstruction(Message.setup, (setup) => this.#setUp(setup));
    this.#onInstruction(Message.step, (step) => this.#runStep(decodeValue(step)));
    this.#onInstruction(Message.prepare, ({ modules }) => this.#template!.prepare(modules));
    this.#onInstruction(Message.precompile, (modules) => this.#template!.precompile(modules));
    this.#onInstruction(Message.launch, ({ launchId, descriptorNames, forks }) =>
      this.#template!.launch(launchId, descriptorNames, forks).then(saveCodeCache),
    );
    this.#onInstruction(Message.serve, (request) => this.#serve(decodeValue(request)));
    this.#onInstruction(Message.takeOver, (request) => this.#takeOver(decodeValue(request)));
    this.#onInstruction(Message.stop, ({ graceMs }) => this.#stop(graceMs), 'even after a failure');
    if (inheritance) this.#blockUntilWanted(inheritance);
  }

  /**
   * Blocks a forked child's event loop, so that none of the user's timers, watchers and signal handlers runs before the
   * child is put to work. A spare's warm-up still runs between the blocking waits, since it needs only microtasks.
   */
  #blockUntilWanted(inheritance: Inheritance): void {
    if (this.#state === 'wanted') return;
    const usableMs = (): number => (inheritance.failure ? 0 : inheritance.forker.msUntilOutOfDate());
    if (!blockForParent(this.#state === 'spare' ? usableMs() : undefined)) {
      this.#state = 'new';
      this.#channel.send(Message.outOfDate);
    }
    void this.#lastInstruction.then(afterMicrotasks(() => this.#blockUntilWanted(inheritance)));
  }

  /** Handles a message by queueing `instruction` behind the earlier ones. After a failure it is normally skipped. */
  #onInstruction<Body>(
    kind: MessageKind<Body>,
    instruction: (body: Body) => unknown,
    when?: 'even after a failure',
  ): void {
    this.#channel.on(kind, (body) => {
      if (this.#state !== 'wanted') this.#enqueue(() => this.#resume());
      this.#state = 'wanted';
      this.#enqueue(() => instruction(body), when);
    });
  }

  #enqueue(instruction: () => unknown, when?: 'even after a failure'): void {
    this.#lastInstruction = this.#lastInstruction.then(async () => {
      try {
        if (!this.#hasFailed || when) await instruction();
      } catch (error) {
        this.#fail(error);
      }
    });
  }

  #becomeSpare(): void {
    this.#state = 'spare';
    this.#enqueue(() => {
      // A pool may have taken the spare meanwhile, and warming up would then only delay its first job.
      if (this.#state === 'wanted') return undefined;
      setTitle('spare');
      reenterWorkingDirectory();
      if (!this.#inheritance?.failure) this.#inheritance?.forker.warmUpResume();
      return warmUp();
    });
  }

  async #resume(): Promise<void> {
    if (!this.#inheritance) return;
    const { failure, servers, forker, precompiler } = this.#inheritance;
    if (failure) throw failure;
    reenterWorkingDirectory();
    servers.end();
    precompiler.resume();
    await forker.resume();
  }

  async #setUp({ base, movedRelease, needsWatchdog, ancestry, template }: Setup): Promise<void> {
    const inherited = this.#inheritance;
    if (needsWatchdog) startWatchdog(this.#descriptors.lifeline);
    const stepState = (this.#stepState ??= new StepState(base ?? join(process.cwd(), sep), movedRelease));
    if (ancestry) stepState.context.startUp = { ancestry };
    if (template?.adoptsTsx && !inherited) await adoptTsx((url) => stepState.modules.load(url));
    const becomeChild = (descriptors: Descriptors, from: ForkedFrom): void =>
      void Session.open(descriptors, { ...from, stepState });
    if (template)
      this.#template = new TemplateServer(template, this.#channel, this.#descriptors, inherited, becomeChild);
    await this.#template?.start();
    this.#channel.send(Message.stepDone);
  }

  async #runStep(step: Step): Promise<void> {
    const startUp = this.#stepState!.context.startUp!;
    const run = (): Promise<void> => this.#stepState!.run(step);
    startUp.step = step;
    await ((this.#template ?? this.#inheritance?.precompiler)?.runStep(run) ?? run());
    startUp.step = undefined;
    returnTerminal();
    this.#channel.send(Message.stepDone);
  }

  async #serve(request: Serve): Promise<void> {
    setTitle(`worker ${request.workerId} ${describeFunction(request.target)}`);
    stopPassingAncestry();
    if (this.#inheritance) tuneForkedHeap();
    this.#worker = new Worker(request, this.#stepState!, this.#channel);
    await this.#worker.start(this.#descriptors);
    this.#stepState!.context.startUp = undefined;
    if (!this.#inheritance) saveCodeCache();
  }

  #takeOver(request: TakeOver): Promise<void> {
    this.#program = new Program(this.#channel, this.#descriptors);
    return this.#program.start(request, this.#stepState!);
  }

  async #stop(graceMs: number): Promise<never> {
    const giveUpAt = now() + graceMs;
    this.#template?.stop();
    if (!this.#hasFailed) await this.#worker?.finish().catch((error: unknown) => this.#fail(error));
    return exitAfterFlushing(graceMs, giveUpAt);
  }

  /** Reports the failure to the parent, which answers with `stop`. */
  #fail(error: unknown): void {
    this.#hasFailed = true;
    const stage = this.#inheritance?.failure ? 'fork' : ((this.#worker ?? this.#program)?.stage ?? 'step');
    this.#channel.send(Message.failed, [stage, error]);
  }
}
