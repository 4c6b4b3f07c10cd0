import type { Socket } from 'node:net';
import { setImmediate } from 'node:timers';
import { Channel } from '../../worker-runtime/channel/channel.js';
import { RingWire, type RingEnd } from '../../worker-runtime/channel/ring-wire.js';
import { killGroup } from '../../worker-runtime/process-group.js';
import type { ExitReason } from '../../worker-runtime/protocol/errors.js';
import { unexpectedFrame } from '../../worker-runtime/protocol/frames.js';
import {
  Message,
  OUT_OF_MEMORY_BYTE,
  type ExitStatus,
  type MessageType,
  type OutputClosed,
  type Stop,
} from '../../worker-runtime/protocol/messages.js';
import { type MessageHandler, type Payload } from '../../worker-runtime/protocol/payloads.js';
import { decodeValue, encodeValue } from '../../worker-runtime/protocol/values/codec.js';
import type { Ends } from '../../worker-runtime/start-node.js';
import { systemClock, type CancelTimer } from '../../worker-runtime/clock.js';
import { BatchingWire } from '../rpc/batching-wire.js';
import { ExitWatch, reapAdoptedGroup } from './exit-watch.js';

export interface Exit extends ExitStatus {
  pid: number | undefined;
  reason: ExitReason;
  /** The uncaught error, or why the process could not be created. */
  cause?: unknown;
  /** Set if it was killed for sending garbage. */
  fault?: unknown;
  /** Set if it was killed for missing a deadline of this length. */
  missedDeadlineMs?: number;
  neverStarted?: true;
}

/** A process that has closed its channel is exiting. If it takes longer than this, it is made to. */
const LINGER_MS = 1000;

/** A template or a worker, as the parent sees it. Whoever made the process reports `started` and `ended`. */
export class RuntimeProcess {
  pid: number | undefined;
  readonly channel: Channel;
  /** Resolves after the process's last frame has been delivered. Never rejects. */
  readonly exited: Promise<Exit>;
  /** Gets the frames that are not about the process's own end. */
  onMessage: MessageHandler = unexpectedFrame;
  readonly #lifeline: Socket;
  #resolveExited!: (exit: Exit) => void;
  #state: 'running' | 'dying' | 'ended' = 'running';
  #notes: Partial<Exit> = {};
  #announcedCode: number | undefined;
  #graceMs: number | undefined;
  #cancelDeadline: CancelTimer | undefined;
  #watch: ExitWatch | undefined;
  #isOrphan = false;
  #isUnwanted = false;

  constructor({ channel, lifeline }: Ends<Socket>, ring?: RingEnd) {
    this.exited = new Promise((resolve) => (this.#resolveExited = resolve));
    const broken = (fault?: unknown): void => {
      if (fault === undefined) return this.#awaitDeath();
      this.#notes.fault = fault;
      this.kill();
    };
    channel.unref();
    this.channel = new Channel(
      (listener) => (ring ? new RingWire(channel, ring, listener) : new BatchingWire(channel, listener)),
      {
        message: (type, id, payload) => this.#receive(type, id, payload),
        broken,
      },
    );
    this.#lifeline = lifeline.unref().on('error', () => {});
    lifeline.on('data', (bytes: Buffer) => {
      if (bytes.length === 1 && bytes[0] === OUT_OF_MEMORY_BYTE) this.#notes.reason = 'oom';
    });
  }

  get isRunning(): boolean {
    return this.#state === 'running';
  }

  tell<Body>(type: MessageType, body: Body): void {
    this.channel.send(type, 0, encodeValue(body));
  }

  /** Kills the process unless the deadline is cleared or replaced in time. */
  setDeadline(ms: number): void {
    this.clearDeadline();
    if (this.#state === 'ended') return;
    this.#cancelDeadline = systemClock.after(ms, () => {
      if (this.isRunning) this.#notes.missedDeadlineMs = ms;
      this.kill();
    });
  }

  clearDeadline(): void {
    this.#cancelDeadline?.();
    this.#cancelDeadline = undefined;
  }

  /** Asks the process to finish, flush its output and exit. */
  stop(graceMs: number): void {
    this.#graceMs = graceMs;
    this.tell<Stop>(Message.stop, { graceMs });
    this.setDeadline(graceMs);
  }

  /** A process whose pid is not known yet is killed once it is, since the pid may be needed to reap it. */
  kill(): void {
    if (this.#state === 'ended') return;
    this.#isUnwanted = true;
    if (this.pid !== undefined) {
      if (!this.#isOrphan) killGroup(this.pid);
      // This works also if the pid has been reused, or belongs to another user by now.
      this.#lifeline.destroy();
    }
    this.#awaitDeath();
  }

  started(pid: number): void {
    this.pid ??= pid;
    if (this.#isUnwanted) this.kill();
  }

  failedToStart(cause: unknown): void {
    if (this.#state === 'ended') return;
    this.#notes = { cause, neverStarted: true };
    this.ended({ exitCode: null, signal: null });
  }

  /** Its template has died, so nobody will report its exit. */
  orphaned(): void {
    this.#isOrphan = true;
    if (this.pid !== undefined && this.#state !== 'ended') this.#watch ??= new ExitWatch(this.pid);
  }

  ended(status: ExitStatus): void {
    if (this.#state === 'ended') return;
    this.#state = 'ended';
    this.clearDeadline();
    this.#watch?.close();
    // Not at once: its last frames, and the byte on its lifeline, may be due in this same turn of the event loop.
    setImmediate(() => {
      this.channel.poll();
      this.channel.close();
      this.#lifeline.destroy();
      if (this.pid !== undefined) reapAdoptedGroup(this.pid);
      this.#resolveExited(this.#describe(status));
    });
  }

  #describe({ exitCode, signal }: ExitStatus): Exit {
    if (signal === null) exitCode ??= this.#announcedCode ?? null;
    return { pid: this.pid, exitCode, signal, reason: exitCode === null ? 'signal' : 'exit', ...this.#notes };
  }

  #receive(type: number, id: number, payload: Payload): void {
    switch (type) {
      case Message.hello:
        this.started(id);
        break;
      case Message.uncaught:
        this.#notes = { reason: 'uncaught', cause: decodeValue(payload), ...this.#notes };
        break;
      case Message.exiting:
        this.#announcedCode = id;
        break;
      case Message.flushing:
        if (this.#graceMs !== undefined) this.setDeadline(this.#graceMs);
        break;
      case Message.outputClosed:
        raiseOnOwnOutput(decodeValue(payload) as OutputClosed);
        break;
      default:
        this.onMessage(type, id, payload);
    }
  }

  /** Usually the report of its exit comes first. This is for when it does not. */
  #awaitDeath(): void {
    if (this.#state !== 'running') return;
    this.#state = 'dying';
    const impatientAt = systemClock.now() + LINGER_MS;
    const look = (delayMs: number): void => {
      if (this.#state === 'ended') return;
      const isOverdue = systemClock.now() >= impatientAt;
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

/** Has the effect that the failed write would have had in this process. */
function raiseOnOwnOutput({ stream, error }: OutputClosed): void {
  process.nextTick(() => (stream === 'stderr' ? process.stderr : process.stdout).emit('error', error));
}
