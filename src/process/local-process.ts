import type { Socket } from 'node:net';
import { setImmediate } from 'node:timers';
import { RingWire, type RingEnd } from '../../worker-runtime/shared/channel/ring-wire.js';
import { SocketReader } from '../../worker-runtime/shared/channel/socket-reader.js';
import { systemClock } from '../../worker-runtime/shared/clock.js';
import { OUT_OF_MEMORY_BYTE, OUTPUTS, SIGNAL_REPORT_BYTES } from '../../worker-runtime/shared/protocol/bodies.js';
import type { ExitStatus, Output } from '../../worker-runtime/shared/protocol/bodies.js';
import { listDescriptors, type Descriptors } from '../../worker-runtime/shared/system/descriptors.js';
import { killGroup } from '../../worker-runtime/shared/system/process-group.js';
import { BatchingWire } from './batching-wire.js';
import { ExitWatch, reapAdoptedGroup } from './exit-watch.js';
import { RuntimeProcess } from './runtime-process.js';
import { unlessProgramIsSignalled, watchStopSignals } from './stop-signals.js';

/** A process that has closed its channel is exiting. If it takes longer than this, it is made to. */
const LINGER_MS = 1000;

/** How much of one output may wait here for a slow reader. After that it waits in the process that wrote it. */
const MAX_UNWRITTEN_BYTES = 2 ** 20;

/** A process on this machine. Whoever made it reports `started` and `ended`. */
export class LocalProcess extends RuntimeProcess {
  readonly #descriptors: Descriptors<Socket>;
  readonly #outputs: SocketReader[] = [];
  readonly #unwrittenBytes = { stdout: 0, stderr: 0 };
  #watch: ExitWatch | undefined;
  #isOrphan = false;
  #isUnwanted = false;

  constructor(descriptors: Descriptors<Socket>, ring?: RingEnd) {
    super((listener) =>
      ring ? new RingWire(descriptors.channel, ring, listener) : new BatchingWire(descriptors.channel, listener),
    );
    this.#descriptors = descriptors;
    for (const end of listDescriptors(descriptors)) end.unref().on('error', ignore);
    for (const name of OUTPUTS) {
      const bytes = (chunk: Buffer): void => this.#takeOutput(name, chunk);
      if (descriptors[name]) this.#outputs.push(new SocketReader(descriptors[name], { bytes, broken: ignore }));
    }
    descriptors.lifeline.on('data', (bytes: Buffer) => this.#readLifeline(bytes));
    watchStopSignals();
  }

  /** A template's, while it lives. */
  get mailbox(): number | undefined {
    return (this.#descriptors.mailbox as { _handle?: { fd: number } } | undefined)?._handle?.fd;
  }

  takeSocket(): Socket {
    const socket = this.#descriptors.socket!;
    delete this.#descriptors.socket;
    return socket.ref().off('error', ignore);
  }

  whenDelivered(callback: () => void): void {
    if (this.channel.isDelivered && this.channel.poll()) callback();
  }

  /** A process whose pid is not known yet is killed once it is, since the pid may be needed to reap it. */
  protected killProcess(): void {
    if (this.state === 'ended') return;
    this.#isUnwanted = true;
    if (this.pid !== undefined) {
      if (!this.#isOrphan) killGroup(this.pid);
      // This works also if the pid has been reused, or belongs to another user by now.
      this.#descriptors.lifeline.destroy();
    }
    this.#awaitDeath();
  }

  override started(pid: number): void {
    super.started(pid);
    if (this.#isUnwanted) this.kill();
  }

  /** Its template has died, so nobody will report its exit. */
  orphaned(): void {
    this.#isOrphan = true;
    if (this.pid !== undefined && this.state !== 'ended') this.#watch ??= new ExitWatch(this.pid);
  }

  protected sendSignal(pid: number, signal: NodeJS.Signals): void {
    try {
      process.kill(pid, signal);
    } catch {
      // It has just died.
    }
  }

  protected channelClosed(): void {
    this.#awaitDeath();
  }

  protected async cleanUp(): Promise<void> {
    this.#watch?.close();
    // Not at once: its last frames, and the byte on its lifeline, may be due in this same turn of the event loop.
    await new Promise((resolve) => setImmediate(resolve));
    for (const output of this.#outputs) {
      // A paused socket holds bytes that come before those in the kernel. Reading emits them.
      while (output.socket.isPaused() && output.socket.read() !== null);
      output.poll();
    }
    await this.channel.readToEnd();
    this.channel.close();
    for (const end of listDescriptors(this.#descriptors)) end.destroy();
    if (this.pid !== undefined) reapAdoptedGroup(this.pid);
  }

  #takeOutput(name: Output, chunk: Buffer): void {
    if (!this.forwardsWholeLines) return this.output(name, chunk);
    const count = (bytes: number): void => {
      this.#unwrittenBytes[name] += bytes;
      if (this.#unwrittenBytes[name] > MAX_UNWRITTEN_BYTES) this.#descriptors[name]!.pause();
      else if (this.state !== 'ended') this.#descriptors[name]!.resume();
    };
    count(chunk.length);
    this.output(name, chunk, () => count(-chunk.length));
  }

  #readLifeline(bytes: Buffer): void {
    let at = 0;
    for (; at + SIGNAL_REPORT_BYTES <= bytes.length; at += SIGNAL_REPORT_BYTES) {
      // A signal from the parent is not deferred.
      unlessProgramIsSignalled(bytes[at]!, bytes.readUIntLE(at + 1, 6), (signal) => {
        if (this.isRunning && this.pid !== undefined) this.sendSignal(this.pid, signal);
      });
    }
    if (at === bytes.length - 1 && bytes[at] === OUT_OF_MEMORY_BYTE) this.notes.reason = 'oom';
  }

  /** Usually the report of its exit comes first. This is for when it does not. */
  #awaitDeath(): void {
    if (this.state !== 'running') return;
    this.state = 'dying';
    const impatientAt = systemClock.now() + LINGER_MS;
    const look = (delayMs: number): void => {
      if (this.state === 'ended') return;
      const isOverdue = systemClock.now() >= impatientAt && (!this.isReplaced || this.#isUnwanted);
      const found = this.#isOrphan || isOverdue ? this.#look(isOverdue) : 'running';
      if (found !== 'running') return this.ended(found);
      if (isOverdue && this.pid !== undefined) killGroup(this.pid);
      systemClock.after(delayMs, () => look(Math.min(2 * delayMs, 100)));
    };
    look(1);
  }

  #look(isOverdue: boolean): ExitStatus | 'running' {
    if (this.pid === undefined)
      return isOverdue || this.channel.isClosed ? { exitCode: null, signal: 'SIGKILL' } : 'running';
    const found = (this.#watch ??= new ExitWatch(this.pid)).look();
    if (found === 'running') return found;
    killGroup(this.pid);
    return found === 'unknown' ? { exitCode: null, signal: null } : found;
  }
}

function ignore(): void {}
