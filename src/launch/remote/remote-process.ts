import type { Duplex } from 'node:stream';
import { Tunnel } from '../../../worker-runtime/shared/channel/tunnel.js';
import { systemClock, type CancelTimer } from '../../../worker-runtime/shared/clock.js';
import { Heartbeat, SILENT_BEATS } from '../../../worker-runtime/shared/silence-watch.js';
import { NO_PAYLOAD } from '../../../worker-runtime/shared/frames/frames.js';
import {
  Message,
  OUTPUTS,
  type RemoteExit,
  type RemoteStart,
} from '../../../worker-runtime/shared/protocol/messages.js';
import type { Payload } from '../../../worker-runtime/shared/frames/payloads.js';
import { decodeValue } from '../../../worker-runtime/shared/values/codec.js';
import { exitError } from '../../support/errors.js';
import { keepAlive, releaseKeepAlive } from '../../support/keep-alive.js';
import { RuntimeProcess } from '../../process/runtime-process.js';
import { BatchingWire } from '../../process/batching-wire.js';
import type { Link } from './link.js';

/** How long the relay gets to report that it has killed the worker. After that the link is cut, which does the same. */
const KILL_MS = 2000;

const LOST = { exitCode: null, signal: null };

/** A worker at the far end of a link. Its relay reports its exit, so a link that ends without that has been lost. */
export class RemoteProcess extends RuntimeProcess {
  readonly #link: Link;
  readonly #heartbeat: Heartbeat;
  readonly #onDelivered: (() => void)[] = [];
  #tunnel: Tunnel | undefined;
  #cancelCut: CancelTimer | undefined;

  constructor(link: Link, start: RemoteStart) {
    super((listener) => new BatchingWire(link.output, listener, link.input));
    this.#link = link;
    const silentMs = SILENT_BEATS.parent * start.heartbeatMs;
    this.#heartbeat = new Heartbeat(systemClock, start.heartbeatMs, SILENT_BEATS.parent, {
      beat: () => this.channel.sendAhead(Message.heartbeat, 0, NO_PAYLOAD),
      silence: () => this.#lose(`carried no heartbeat for ${silentMs} ms`, 'Raise `heartbeatMs` if it is only slow.'),
    });
    link.output.on('data', () => this.#heartbeat.heard());
    this.tell(Message.launch, start);
  }

  protected killProcess(): void {
    if (this.state !== 'running') return;
    this.state = 'dying';
    if (this.channel.isClosed) return this.#lose('carried bytes that are not frames');
    this.sendSignal(this.pid, 'SIGKILL');
    this.#cancelCut = systemClock.after(KILL_MS, () => this.#lose('did not answer the order to kill the worker'));
  }

  whenDelivered(callback: () => void): void {
    this.#onDelivered.push(callback);
    this.channel.sendAhead(Message.delivered, 0, NO_PAYLOAD);
  }

  takeSocket(): Duplex {
    const tunnel = (this.#tunnel = new Tunnel(this.channel, false, () => {}));
    // As an open socket would.
    keepAlive();
    void Promise.race([this.exited, new Promise((resolve) => tunnel.once('close', resolve))]).then(releaseKeepAlive);
    return tunnel;
  }

  protected sendSignal(_pid: number | undefined, signal: NodeJS.Signals): void {
    this.channel.sendAhead(Message.signal, 0, Buffer.from(signal));
  }

  protected channelClosed(): void {
    if (this.state === 'ended') return;
    this.state = 'dying';
    void this.#link.close('gentle').then(async () => {
      this.#lose(await Promise.race([this.#link.ended, Promise.resolve('closed its output')]));
    });
  }

  protected async cleanUp(): Promise<void> {
    this.#heartbeat.stop();
    this.#cancelCut?.();
    // Or the reader would take what it has for all that there is.
    if (this.notes.reason === 'link')
      this.#tunnel?.destroy(exitError('The process', 'while running', this.describeExit(LOST)));
    else this.#tunnel?.otherEndGone();
    await this.#link.close(this.notes.reason === 'link' ? 'forced' : 'gentle');
    this.channel.close();
  }

  protected override receive(type: number, id: number, payload: Payload): void {
    if (this.state === 'ended' || type === Message.heartbeat || this.#tunnel?.receive(type, id, payload)) return;
    if (type === Message.output) {
      const chunk = Buffer.from(payload as Buffer);
      this.output(OUTPUTS[id - 1]!, chunk, () => this.channel.sendAhead(Message.outputRead, chunk.length, NO_PAYLOAD));
    } else if (type === Message.delivered) {
      const callback = this.#onDelivered.shift();
      if (id === 1) callback?.();
    } else if (type === Message.launchFailed) {
      this.failedToStart((decodeValue(payload) as { error: unknown }).error);
    } else if (type === Message.exited) {
      const { isOutOfMemory, fault, ...status } = decodeValue(payload) as RemoteExit;
      if (isOutOfMemory) this.notes.reason = 'oom';
      this.notes.fault ??= fault;
      this.ended(status);
    } else {
      super.receive(type, id, payload);
    }
  }

  #lose(what: string, advice?: string): void {
    if (this.state === 'ended') return;
    Object.assign(this.notes, { reason: 'link', exitCode: null, cause: this.#link.explain(what, advice) });
    this.ended(LOST);
  }
}
