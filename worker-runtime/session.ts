import type { Channel } from './channel/channel.js';
import { exitAfterFlushing } from './ending.js';
import { connect, send } from './link.js';
import { Preparation } from './preparation.js';
import { unexpectedFrame } from './protocol/frames.js';
import { Message, Stage, type Serve, type Setup, type Step, type Stop } from './protocol/messages.js';
import { keep, type Payload } from './protocol/payloads.js';
import { decodeValue, encodeThrown } from './protocol/values/codec.js';
import { rehearse } from './rehearsal.js';
import { Worker } from './serve.js';
import { INHERITED_ENDS, type Ends } from './start-node.js';
import { TemplateServer } from './template-server.js';
import { startWatchdog } from './watchdog.js';

/** Carries out the parent's instructions, one after another. They make this process a template or a worker. */
export class Session {
  readonly #channel: Channel;
  #preparation: Preparation | undefined;
  #template: TemplateServer | undefined;
  #worker: Worker | undefined;
  #previous: Promise<unknown> = Promise.resolve();
  #hasFailed = false;

  /** A forked child passes what it inherited. */
  static open(ends: Ends, preparation?: Preparation): Session {
    return new Session(ends, preparation);
  }

  private constructor(ends: Ends, preparation: Preparation | undefined) {
    this.#preparation = preparation;
    this.#channel = connect(ends, (type, id, payload) => this.#receive(type, id, payload));
  }

  #receive(type: number, id: number, payload: Payload): void {
    if (this.#worker?.jobs?.receive(type, id, payload)) return;
    const instruction = this.#instructionFor(type, id, keep(payload));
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
        return () => this.#template!.prepare();
      case Message.launch:
        return () => this.#template!.launch(id);
      case Message.rehearse:
        return rehearse;
      case Message.serve:
        return () => {
          this.#worker = new Worker(decodeValue(payload) as Serve, this.#preparation!, this.#channel);
          return this.#worker.start();
        };
      case Message.stop:
        return () => this.#stop(decodeValue(payload) as Stop);
      default:
        return unexpectedFrame(type);
    }
  }

  async #setUp({ base, needsWatchdog, template }: Setup): Promise<void> {
    if (needsWatchdog) startWatchdog(INHERITED_ENDS.lifeline);
    const preparation = (this.#preparation = new Preparation(base));
    if (template) this.#template = new TemplateServer(template, (ends) => Session.open(ends, preparation));
    await this.#template?.start();
    send(Message.stepDone);
  }

  async #runStep(step: Step): Promise<void> {
    await this.#preparation!.run(step);
    await this.#template?.noteStep();
    send(Message.stepDone);
  }

  async #stop({ graceMs }: Stop): Promise<never> {
    if (!this.#hasFailed) await this.#worker?.finish().catch((error: unknown) => this.#fail(error));
    return exitAfterFlushing(graceMs);
  }

  /** The parent answers with `stop`. */
  #fail(error: unknown): void {
    this.#hasFailed = true;
    send(Message.failed, this.#worker?.stage ?? Stage.step, encodeThrown(error));
  }
}
