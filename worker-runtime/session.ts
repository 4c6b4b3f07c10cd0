import { join, sep } from 'node:path';
import type { Channel } from './channel/channel.js';
import { afterMicrotasks } from './clock.js';
import { exitAfterFlushing } from './ending.js';
import type { Ends } from './ends.js';
import type { Forker } from './fork/forker.js';
import { blockForParent, connect, send } from './link.js';
import { Preparation } from './preparation.js';
import { unexpectedFrame } from './protocol/frames.js';
import { describeFunction, Message, Stage } from './protocol/messages.js';
import type { Serve, Setup, Step, Stop, TakeOver } from './protocol/messages.js';
import { keep, type Payload } from './protocol/payloads.js';
import { decodeValue, encodeThrown } from './protocol/values/codec.js';
import { rehearse } from './rehearsal.js';
import { Worker } from './serve.js';
import { reportStopSignalsOn } from './stop-signals.js';
import { Program } from './take-over.js';
import { TemplateServer } from './template-server.js';
import { stopPassingAncestry } from './thread-context.js';
import { setTitle } from './title.js';
import { adoptTsx } from './typescript/tsx.js';
import { startWatchdog } from './watchdog.js';
import { noteWorkingDirectory, reenterWorkingDirectory } from './working-directory.js';

/** What a forked child has from its template. */
interface Inheritance {
  preparation: Preparation;
  forker: Forker;
  /** Why the child could not be made like a fresh process, if so. */
  failure: unknown;
}

/** Carries out the parent's instructions, one after another. They make this process a template, a worker or a program. */
export class Session {
  readonly #channel: Channel;
  readonly #ends: Ends;
  readonly #inheritance: Inheritance | undefined;
  #preparation: Preparation | undefined;
  #template: TemplateServer | undefined;
  #worker: Worker | undefined;
  #program: Program | undefined;
  #previous: Promise<unknown> = Promise.resolve();
  #hasFailed = false;
  /** `spare` lasts until the process has said that it is out of date. */
  #state: 'new' | 'spare' | 'wanted' = 'new';

  static open(ends: Ends, inheritance?: Inheritance): Session {
    return new Session(ends, inheritance);
  }

  private constructor(ends: Ends, inheritance: Inheritance | undefined) {
    this.#ends = ends;
    this.#inheritance = inheritance;
    this.#preparation = inheritance?.preparation;
    if (inheritance) reportStopSignalsOn(ends.lifeline);
    this.#channel = connect(ends, (type, id, payload) => this.#receive(type, id, payload));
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
    if (type === Message.rehearse) {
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
      case Message.rehearse:
        // A spare that is wanted already would only be held up.
        return () => this.#state === 'wanted' || (setTitle('spare'), rehearse());
      case Message.serve:
        return () => this.#serve(decodeValue(payload) as Serve);
      case Message.takeOver:
        return () => {
          this.#program = new Program(this.#channel, this.#ends);
          return this.#program.start(decodeValue(payload) as TakeOver, this.#preparation!);
        };
      case Message.stop:
        return () => this.#stop(decodeValue(payload) as Stop);
      default:
        return unexpectedFrame(type);
    }
  }

  async #setUp({ base, needsWatchdog, ancestry, template }: Setup): Promise<void> {
    const inherited = this.#inheritance?.forker;
    if (needsWatchdog) startWatchdog(this.#ends.lifeline);
    const preparation = (this.#preparation ??= new Preparation(base ?? join(process.cwd(), sep)));
    if (ancestry) preparation.context.startUp = { ancestry };
    if (template?.adoptsTsx && !inherited) await adoptTsx((url) => preparation.modules.load(url));
    const becomeChild = (ends: Ends, forker: Forker, failure: unknown): void =>
      void Session.open(ends, { preparation, forker, failure });
    if (template) this.#template = new TemplateServer(template, this.#ends, inherited, becomeChild);
    await this.#template?.start();
    send(Message.stepDone);
  }

  async #runStep(step: Step): Promise<void> {
    const startUp = this.#preparation!.context.startUp!;
    const run = (): Promise<void> => this.#preparation!.run(step);
    startUp.step = step;
    await (this.#template?.runStep(step, run) ?? run());
    startUp.step = undefined;
    send(Message.stepDone);
  }

  async #serve(request: Serve): Promise<void> {
    setTitle(`worker ${request.workerId} ${describeFunction(request.target)}`);
    stopPassingAncestry();
    this.#worker = new Worker(request, this.#preparation!, this.#channel);
    await this.#worker.start(this.#ends);
    this.#preparation!.context.startUp = undefined;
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
