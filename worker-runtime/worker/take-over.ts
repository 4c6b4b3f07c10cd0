import { setWaitingForParent } from '../process/parent-channel.js';
import { endWhenIdle } from '../process/shutdown.js';
import { stopDeferringSignals } from '../process/stop-signals.js';
import { stopPassingAncestry } from '../process/thread-context.js';
import { setTitle } from '../process/title.js';
import { defined } from '../shared/assert.js';
import type { Channel } from '../shared/channel/channel.js';
import { Tunnel } from '../shared/channel/tunnel.js';
import { describeFunction, type Stage, type TakeOver } from '../shared/protocol/bodies.js';
import { Message } from '../shared/protocol/messages.js';
import type { Descriptors } from '../shared/system/descriptors.js';
import { openSocket } from './handles.js';
import type { StepState } from './step-state.js';

/** Implements `template.run`: the process becomes the user's program, and exits as an ordinary program does. */
export class Program {
  /** The stage to report if `start` fails. */
  stage: Stage = 'afterFork';
  readonly #channel: Channel;
  readonly #descriptors: Descriptors;
  /** Replaces the socket in a remote process. */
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
    const socket =
      this.#tunnel ?? openSocket(defined(this.#descriptors.socket, 'a process without a tunnel has a socket'), true);
    stepState.context.startUp = undefined;
    stopPassingAncestry();
    stopDeferringSignals();
    this.#channel.send(Message.ready);
    setWaitingForParent(false);
    endWhenIdle();
    // Called from a microtask, so that an error that it throws is uncaught instead of being reported as a failed start.
    queueMicrotask(() => void target(socket, ...args));
  }
}
