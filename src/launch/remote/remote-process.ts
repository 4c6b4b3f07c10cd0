import type { Duplex } from 'node:stream';
import { Tunnel } from '../../../worker-runtime/shared/channel/tunnel.js';
import { systemClock, type CancelTimer } from '../../../worker-runtime/shared/clock.js';
import { SILENT_BEATS, type RemoteExit, type RemoteStart } from '../../../worker-runtime/shared/protocol/bodies.js';
import { Message } from '../../../worker-runtime/shared/protocol/messages.js';
import { hasReadMore, watchForSilence, type WatchedConnection } from '../../../worker-runtime/shared/silence-watch.js';
import { BatchingWire } from '../../process/batching-wire.js';
import { exitError } from '../../process/exit-errors.js';
import { RuntimeProcess } from '../../process/runtime-process.js';
import { keepAlive, releaseKeepAlive } from '../../support/keep-alive.js';
import type { Link } from './link.js';

/** How long the relay has to confirm a kill. After that the link is closed, which also kills the worker. */
const KILL_MS = 2000;

/** The exit status of a worker whose link was lost. */
const LOST = { exitCode: null, signal: null };

/**
 * A worker behind a link. The relay reports the worker's exit. If the link closes without such a report, the link
 * counts as lost.
 */
export class RemoteProcess extends RuntimeProcess {
  readonly #link: Link;
  readonly #stopHeartbeat: CancelTimer;
  readonly #onDelivered: (() => void)[] = [];
  #tunnel: Tunnel | undefined;
  #cancelKillTimer: CancelTimer | undefined;

  constructor(link: Link, start: RemoteStart) {
    super((listener) => new BatchingWire(link.output, listener, link.input));
    this.#link = link;
    const silentMs = SILENT_BEATS.parent * start.heartbeatMs;
    const relay: WatchedConnection = {
      hasHeard: hasReadMore(link.output),
      ping: () => this.channel.sendAhead(Message.heartbeat, undefined),
      silent: () =>
        this.#linkLost(`carried no heartbeat for ${silentMs} ms`, 'Raise `heartbeatMs` if it is only slow.'),
    };
    const schedule = { intervalMs: start.heartbeatMs, limit: SILENT_BEATS.parent };
    this.#stopHeartbeat = watchForSilence(relay, schedule, systemClock);
    this.channel
      .on(Message.heartbeat, () => {})
      .on(Message.output, ([stream, chunk]) =>
        this.output(stream, chunk, () => this.channel.sendAhead(Message.outputRead, { byteCount: chunk.length })),
      )
      .on(Message.deliveryConfirmed, (isDelivered) => {
        const callback = this.#onDelivered.shift();
        if (isDelivered) callback?.();
      })
      .on(Message.remoteStartFailed, (error) => this.failedToStart(error))
      .on(Message.remoteExited, (exit) => this.#exited(exit))
      .send(Message.remoteStart, start);
  }

  protected killProcess(): void {
    if (this.state !== 'running') return;
    this.state = 'dying';
    if (this.channel.isClosed) return this.#linkLost('carried bytes that are not frames');
    this.sendSignal(this.pid, 'SIGKILL');
    this.#cancelKillTimer = systemClock.after(KILL_MS, () =>
      this.#linkLost('did not answer the order to kill the worker'),
    );
  }

  whenDelivered(callback: () => void): void {
    this.#onDelivered.push(callback);
    this.channel.sendAhead(Message.confirmDelivery, undefined);
  }

  takeSocket(): Duplex {
    const tunnel = (this.#tunnel = new Tunnel(this.channel, false, () => {}));
    // Keep the program alive while the tunnel is open, as a real socket would.
    keepAlive();
    void Promise.race([this.exited, new Promise((resolve) => tunnel.once('close', resolve))]).then(releaseKeepAlive);
    return tunnel;
  }

  protected sendSignal(_pid: number | undefined, signal: NodeJS.Signals): void {
    this.channel.sendAhead(Message.signal, signal);
  }

  protected channelClosed(): void {
    if (this.state === 'ended') return;
    this.state = 'dying';
    void this.#link.close('gentle').then(async () => {
      this.#linkLost(await Promise.race([this.#link.ended, Promise.resolve('closed its output')]));
    });
  }

  protected async cleanUp(): Promise<void> {
    this.#stopHeartbeat();
    this.#cancelKillTimer?.();
    // If the link was lost, fail the stream. Otherwise its reader would mistake truncated data for a normal end.
    if (this.exitInfo.reason === 'link')
      this.#tunnel?.destroy(exitError('The process', 'while running', this.describeExit(LOST)));
    else this.#tunnel?.otherEndGone();
    await this.#link.close(this.exitInfo.reason === 'link' ? 'forced' : 'gentle');
    this.channel.close();
  }

  #exited({ status, isOutOfMemory, fault }: RemoteExit): void {
    if (this.state === 'ended') return;
    if (isOutOfMemory) this.exitInfo.reason = 'oom';
    this.exitInfo.fault ??= fault;
    this.ended(status);
  }

  #linkLost(what: string, advice?: string): void {
    if (this.state === 'ended') return;
    Object.assign(this.exitInfo, { reason: 'link', exitCode: null, cause: this.#link.explain(what, advice) });
    this.ended(LOST);
  }
}
