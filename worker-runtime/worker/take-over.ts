import { setWaitingForParent } from '../process/parent-channel.js';
import { endWhenIdle } from '../process/shutdown.js';
import { stopDeferringSignals } from '../process/stop-signals.js';
import { stopPassingAncestry } from '../process/thread-context.js';
import { setTitle } from '../process/title.js';
import type { Channel } from '../shared/channel/channel.js';
import { Tunnel } from '../shared/channel/tunnel.js';
import { describeFunction, type Stage, type TakeOver } from '../shared/protocol/bodies.js';
import { Message } from '../shared/protocol/messages.js';
import type { Descriptors } from '../shared/system/descriptors.js';
import { openSocket } from './handles.js';
import type { StepState } from './step-state.js';

/** `template.run`: from here on the process is the user's program, and ends as one does. */
export class Program {
  /** What to blame if `start` fails. */
  stage: Stage = 'afterFork';
  readonly #channel: Channel;
  readonly #descriptors: Descriptors;
  /** Only at the far end of a link. */
  readonly #tunnel: Tunnel | undefined;

  constructor(channel: Channel, descriptors: Descriptors) {
    this.#channel = channel;
    this.#descriptors = descriptors;
    if (descriptors.socket === undefined) this.#tunnel = new Tunnel(channel, true, setWaitingForParent);
  }

  async start(request: TakeOver, stepState: StepState): Promise<void> {
    setTitle(`run ${describeFunction(request.target)}`);
    await stepState.runAfterFork('first');
    this.stage = 'target';
    const target = await stepState.modules.find(request.target);
    const args = await stepState.takeArguments(request.args, this.#descriptors);
    this.stage = 'afterFork';
    await stepState.runAfterFork('last');

    // Half open, so that the function can answer after the parent has ended its input.
    const socket = this.#tunnel ?? openSocket(this.#descriptors.socket!, true);
    stepState.context.startUp = undefined;
    stopPassingAncestry();
    stopDeferringSignals();
    this.#channel.send(Message.ready);
    setWaitingForParent(false);
    endWhenIdle();
    // On a stack of its own, so that what it throws is uncaught.
    queueMicrotask(() => void target(socket, ...args));
  }
}
