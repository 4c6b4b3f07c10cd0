import type { Channel } from './channel/channel.js';
import { Tunnel } from './channel/tunnel.js';
import { endWhenIdle } from './ending.js';
import type { Ends } from './ends.js';
import { openSocket } from './handles.js';
import { setWaitingForParent } from './link.js';
import type { Preparation } from './preparation.js';
import { describeFunction, Message, Stage, type TakeOver } from './protocol/messages.js';
import type { Payload } from './protocol/payloads.js';
import { stopDeferringSignals } from './stop-signals.js';
import { stopPassingAncestry } from './thread-context.js';
import { setTitle } from './title.js';

/** `template.run`: from here on the process is the user's program, and ends as one does. */
export class Program {
  /** What to blame if `start` fails. */
  stage: number = Stage.afterFork;
  readonly #channel: Channel;
  readonly #ends: Ends;
  /** Only at the far end of a link. */
  readonly #tunnel: Tunnel | undefined;

  constructor(channel: Channel, ends: Ends) {
    this.#channel = channel;
    this.#ends = ends;
    if (ends.socket === undefined) this.#tunnel = new Tunnel(channel, true, setWaitingForParent);
  }

  /** Returns false for a frame that is not for the program. */
  receive(type: number, id: number, payload: Payload): boolean {
    return this.#tunnel?.receive(type, id, payload) ?? false;
  }

  async start(request: TakeOver, preparation: Preparation): Promise<void> {
    setTitle(`run ${describeFunction(request.target)}`);
    await preparation.runAfterFork('first');
    this.stage = Stage.target;
    const target = await preparation.modules.find(request.target);
    const args = await preparation.takeArguments(request.args, this.#ends);
    this.stage = Stage.afterFork;
    await preparation.runAfterFork('last');

    // Half open, so that the function can answer after the parent has ended its input.
    const socket = this.#tunnel ?? openSocket(this.#ends.socket!, true);
    preparation.context.startUp = undefined;
    stopPassingAncestry();
    stopDeferringSignals();
    this.#channel.send(Message.ready);
    setWaitingForParent(false);
    endWhenIdle();
    // On a stack of its own, so that what it throws is uncaught.
    queueMicrotask(() => void target(socket, ...args));
  }
}
