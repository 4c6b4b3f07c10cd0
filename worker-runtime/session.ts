import { join, sep } from 'node:path';
import type { Channel } from './shared/channel/channel.js';
import { afterMicrotasks } from './shared/clock.js';
import { exitAfterFlushing } from './process/shutdown.js';
import type { Descriptors } from './shared/system/descriptors.js';
import type { Forker } from './template/fork/forker.js';
import { blockForParent, connect, send } from './process/parent-channel.js';
import { StepState } from './worker/step-state.js';
import { unexpectedFrame } from './shared/frames/frames.js';
import { describeFunction, Message, Stage } from './shared/protocol/messages.js';
import type { Serve, Setup, Step, Stop, TakeOver } from './shared/protocol/messages.js';
import { keep, type Payload } from './shared/frames/payloads.js';
import { decodeValue, encodeThrown } from './shared/values/codec.js';
import { warmUp } from './worker/warm-up.js';
import { Worker } from './worker/worker.js';
import { reportStopSignalsOn } from './process/stop-signals.js';
import { Program } from './worker/take-over.js';
import { TemplateServer } from './template/template-server.js';
import { stopPassingAncestry } from './process/thread-context.js';
import { setTitle } from './process/title.js';
import { adoptTsx } from './loader/typescript/tsx.js';
import { startWatchdog } from './process/watchdog.js';
import { noteWorkingDirectory, reenterWorkingDirectory } from './process/working-directory.js';

/** What a forked child has from its template. */
interface Inheritance {
  stepState: StepState;
  forker: Forker;
  /** Why the child could not be made like a fresh process, if so. */
  failure: unknown;
}

/** Carries out the parent's instructions, one after another. They make this process a template, a worker or a program. */
export class Session {
  readonly #channel: Channel;
  readonly #descriptors: Descriptors;
  readonly #inheritance: Inheritance | undefined;
  #stepState: StepState | undefined;
  #template: TemplateServer | undefined;
  #worker: Worker | undefined;
  #program: Program | undefined;
  #previous: Promise<unknown> = Promise.resolve();
  #hasFailed = false;
  /** `spare` lasts until the process has said that it is out of date. */
  #state: 'new' | 'spare' | 'wanted' = 'new';

  static open(descriptors: Descriptors, inheritance?: Inheritance): Session {
    return new Session(descriptors, inheritance);
  }

  private constructor(descriptors: Descriptors, inheritance: Inheritance | undefined) {
    this.#descriptors = descriptors;
    this.#inheritance = inheritance;
    this.#stepState = inheritance?.stepState;
    if (inheritance) reportStopSignalsOn(descriptors.lifeline);
    this.#channel = connect(descriptors, (type, id, payload) => this.#receive(type, id, payload));
    if (inheritance) this.#blockUntilWanted(inheritance);
  }

  /**
   * Keeps a forked child's event loop from turning, so that none of the user's timers, watchers and signal handlers
   * runs before the child is put to work. Instructions are carried out in between, since they need only microtasks.
   */
  #blockUntilWanted(inheritance: Inheritance): void {
    if (this.#state === 'wanted') return;
    const usableMs = (): number => (inheritance.failure ? 0 : inheritance.forker.msUntilOutOfDate());
    if (!blockForParent(this.#state === 'spare' ? usableMs() : undefined)) {
      this.#state = 'new';
      send(Message.outOfDate);
    }
    void this.#previous.then(afterMicrotasks(() => this.#blockUntilWanted(inheritance)));
  }

  #receive(type: number, id: number, payload: Payload): void {
    if ((this.#worker ?? this.#program)?.receive(type, id, payload)) return;
    if (type === Message.warmUp) {
      this.#state = 'spare';
    } else if (this.#state !== 'wanted') {
      this.#state = 'wanted';
      this.#carryOut(type, () => this.#resume());
    }
    this.#carryOut(type, this.#instructionFor(type, id, keep(payload)));
  }

  #resume(): Promise<void> | undefined {
    if (this.#inheritance?.failure) throw this.#inheritance.failure;
    if (this.#inheritance) reenterWorkingDirectory();
    return this.#inheritance?.forker.resume();
  }

  #carryOut(type: number, instruction: () => unknown): void {
    this.#previous = this.#previous.then(async () => {
      if (this.#hasFailed && type !== Message.stop) return;
      try {
        await instruction();
      } catch (error) {
        this.#fail(error);
      }
    });
  }

  #instructionFor(type: number, id: number, payload: Payload): () => unknown {
    switch (type) {
      case Message.setup:
        return () => this.#setUp(decodeValue(payload) as Setup);
      case Message.step:
        return () => this.#runStep(decodeValue(payload) as Step);
      case Message.prepare:
        return () => (noteWorkingDirectory(), this.#template!.prepare());
      case Message.launch:
        return () => this.#template!.launch(id, decodeValue(payload) as string[]);
      case Message.warmUp:
        // A spare that is wanted already would only be held up.
        return () => this.#state === 'wanted' || (setTitle('spare'), warmUp());
      case Message.serve:
        return () => this.#serve(decodeValue(payload) as Serve);
      case Message.takeOver:
        return () => {
          this.#program = new Program(this.#channel, this.#descriptors);
          return this.#program.start(decodeValue(payload) as TakeOver, this.#stepState!);
        };
      case Message.stop:
        return () => this.#stop(decodeValue(payload) as Stop);
      default:
        return unexpectedFrame(type);
    }
  }

  async #setUp({ base, needsWatchdog, ancestry, template }: Setup): Promise<void> {
    const inherited = this.#inheritance?.forker;
    if (needsWatchdog) startWatchdog(this.#descriptors.lifeline);
    const stepState = (this.#stepState ??= new StepState(base ?? join(process.cwd(), sep)));
    if (ancestry) stepState.context.startUp = { ancestry };
    if (template?.adoptsTsx && !inherited) await adoptTsx((url) => stepState.modules.load(url));
    const becomeChild = (descriptors: Descriptors, forker: Forker, failure: unknown): void =>
      void Session.open(descriptors, { stepState, forker, failure });
    if (template) this.#template = new TemplateServer(template, this.#descriptors, inherited, becomeChild);
    await this.#template?.start();
    send(Message.stepDone);
  }

  async #runStep(step: Step): Promise<void> {
    const startUp = this.#stepState!.context.startUp!;
    const run = (): Promise<void> => this.#stepState!.run(step);
    startUp.step = step;
    await (this.#template?.runStep(step, run) ?? run());
    startUp.step = undefined;
    send(Message.stepDone);
  }

  async #serve(request: Serve): Promise<void> {
    setTitle(`worker ${request.workerId} ${describeFunction(request.target)}`);
    stopPassingAncestry();
    this.#worker = new Worker(request, this.#stepState!, this.#channel);
    await this.#worker.start(this.#descriptors);
    this.#stepState!.context.startUp = undefined;
  }

  async #stop({ graceMs }: Stop): Promise<never> {
    if (!this.#hasFailed) await this.#worker?.finish().catch((error: unknown) => this.#fail(error));
    return exitAfterFlushing(graceMs);
  }

  /** The parent answers with `stop`. */
  #fail(error: unknown): void {
    this.#hasFailed = true;
    const stage = this.#inheritance?.failure ? Stage.fork : ((this.#worker ?? this.#program)?.stage ?? Stage.step);
    send(Message.failed, stage, encodeThrown(error));
  }
}
