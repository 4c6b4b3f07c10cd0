import type { Duplex } from 'node:stream';
import { Channel } from '../../worker-runtime/shared/channel/channel.js';
import type { Wire, WireListener } from '../../worker-runtime/shared/channel/wire.js';
import { systemClock, type CancelTimer } from '../../worker-runtime/shared/clock.js';
import type { ExitReason } from '../../worker-runtime/shared/errors.js';
import type { ErrorOrigin, ExitStatus, Output } from '../../worker-runtime/shared/protocol/bodies.js';
import { Message } from '../../worker-runtime/shared/protocol/messages.js';
import { LineForwarder } from './whole-lines.js';

export interface Exit extends ExitStatus {
  pid: number | undefined;
  reason: ExitReason;
  /** The uncaught error, why the link was lost, or why the process could not be created. */
  cause?: unknown;
  /** Set for an uncaught error. */
  origin?: ErrorOrigin;
  /** Set if it was killed for sending garbage. */
  fault?: unknown;
  /** Set if it was killed for missing a deadline of this length. */
  missedDeadlineMs?: number;
  neverStarted?: true;
  /** The last that `signal` sent. */
  sentSignal?: NodeJS.Signals;
}

/** It must not run user code. */
export type OutputHandler = (stream: Output, chunk: Buffer) => void;

/** A template or a worker, as the parent sees it, whether it is on this machine or not. */
export abstract class RuntimeProcess {
  pid: number | undefined;
  readonly channel: Channel;
  /** Resolves after the process's last frame has been delivered. Never rejects. */
  readonly exited: Promise<Exit>;
  /** Gets its output, if that passes through this process. Without it, that becomes this process's own. */
  onOutput: OutputHandler | undefined;
  /** Set once it has called execve(2), after which it runs on without its channel. */
  protected isReplaced = false;
  protected state: 'running' | 'dying' | 'ended' = 'running';
  /** What is known of its end besides its status. */
  protected notes: Partial<Exit> = {};
  #resolveExited!: (exit: Exit) => void;
  #lines: Record<Output, LineForwarder> | undefined;
  #wasKilled = false;
  #stopAwaitingLines: (() => void) | undefined;
  #announcedCode: number | undefined;
  #graceMs: number | undefined;
  #cancelDeadline: CancelTimer | undefined;

  constructor(openWire: (listener: WireListener) => Wire) {
    this.exited = new Promise((resolve) => (this.#resolveExited = resolve));
    this.channel = new Channel(openWire, (fault) => {
      if (fault === undefined) return this.channelClosed();
      this.notes.fault = fault;
      this.kill();
    })
      .on(Message.hello, ({ pid }) => this.started(pid))
      .on(Message.uncaught, ([origin, cause]) => (this.notes = { reason: 'uncaught', cause, origin, ...this.notes }))
      .on(Message.exiting, ({ exitCode }) => (this.#announcedCode = exitCode))
      .on(Message.replacing, () => (this.isReplaced = true))
      .on(Message.flushing, () => this.#graceMs !== undefined && this.setDeadline(this.#graceMs))
      // This has the effect that the failed write would have had in this process.
      .on(Message.outputClosed, ([stream, error]) => process.nextTick(() => process[stream].emit('error', error)));
  }

  /** The parent's end for `template.run`, once. The process must have been launched with one. */
  abstract takeSocket(): Duplex;
  /**
   * Calls back once the process would find what has been sent ahead, and all that it had said by then has been received.
   * If that cannot be made sure, it never does.
   */
  abstract whenDelivered(callback: () => void): void;
  protected abstract killProcess(): void;
  protected abstract sendSignal(pid: number, signal: NodeJS.Signals): void;
  protected abstract channelClosed(): void;
  /** Resolves once nothing of the process is left here. */
  protected abstract cleanUp(): Promise<void>;

  get isRunning(): boolean {
    return this.state === 'running';
  }

  protected get forwardsWholeLines(): boolean {
    return this.#lines !== undefined;
  }

  /** From now on its output becomes this process's own, line by line, and `onOutput` gets none of it. */
  forwardWholeLines(): void {
    this.#lines = { stdout: new LineForwarder('stdout'), stderr: new LineForwarder('stderr') };
  }

  /** Ends it and everything that it started. `exited` is sure to follow. */
  kill(): void {
    this.#wasKilled = true;
    this.#stopAwaitingLines?.();
    this.killProcess();
  }

  signal(signal: NodeJS.Signals): boolean {
    if (!this.isRunning || this.pid === undefined) return false;
    this.notes.sentSignal = signal;
    this.sendSignal(this.pid, signal);
    return true;
  }

  /** Kills the process unless the deadline is cleared or replaced in time. */
  setDeadline(ms: number, spentMs = 0): void {
    this.clearDeadline();
    if (this.state === 'ended') return;
    this.#cancelDeadline = systemClock.after(ms - spentMs, () => {
      if (this.isRunning) this.notes.missedDeadlineMs = ms;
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
    this.channel.send(Message.stop, { graceMs });
    this.setDeadline(graceMs);
  }

  started(pid: number): void {
    this.pid ??= pid;
  }

  failedToStart(cause: unknown): void {
    if (this.state === 'ended') return;
    this.notes = { cause, neverStarted: true };
    this.ended({ exitCode: null, signal: null });
  }

  ended(status: ExitStatus): void {
    if (this.state === 'ended') return;
    this.state = 'ended';
    this.clearDeadline();
    void this.cleanUp().then(async () => {
      if (this.#lines) await this.#finishLines(this.#lines);
      this.#resolveExited(this.describeExit(status));
    });
  }

  protected output(stream: Output, chunk: Buffer, onWritten?: () => void): void {
    if (this.#lines) return this.#lines[stream].push(chunk, onWritten);
    if (!this.onOutput) return process.nextTick(() => process[stream].write(chunk, onWritten));
    this.onOutput(stream, chunk);
    onWritten?.();
  }

  protected describeExit({ exitCode, signal }: ExitStatus): Exit {
    if (signal === null) exitCode ??= this.#announcedCode ?? null;
    return { pid: this.pid, exitCode, signal, reason: exitCode === null ? 'signal' : 'exit', ...this.notes };
  }

  /** A process that was asked to stop counts as gone only once its lines are out, so that the program may then exit. */
  async #finishLines({ stdout, stderr }: Record<Output, LineForwarder>): Promise<void> {
    const written = Promise.all([stdout.end(), stderr.end()]);
    if (this.#graceMs === undefined || this.#wasKilled) return;
    await Promise.race([written, new Promise<void>((resolve) => (this.#stopAwaitingLines = resolve))]);
  }
}
