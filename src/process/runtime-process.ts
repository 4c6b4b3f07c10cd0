import type { Duplex } from 'node:stream';
import { Channel } from '../../worker-runtime/shared/channel/channel.js';
import type { Wire, WireListener } from '../../worker-runtime/shared/channel/wire.js';
import { systemClock, type CancelTimer } from '../../worker-runtime/shared/clock.js';
import type { ExitReason } from '../../worker-runtime/shared/errors.js';
import { withResolvers } from '../../worker-runtime/shared/promises.js';
import type { ErrorOrigin, ExitStatus, Output } from '../../worker-runtime/shared/protocol/bodies.js';
import { Message } from '../../worker-runtime/shared/protocol/messages.js';
import { defined } from '../support/errors.js';
import { LineForwarder, type OutputSource } from './whole-lines.js';

export interface Exit extends ExitStatus {
  pid: number | undefined;
  reason: ExitReason;
  /** The uncaught error, why the link was lost, or why the process could not be created. */
  cause?: unknown;
  /** Set for an uncaught error. */
  origin?: ErrorOrigin;
  /** Set if the reason is `limit`. `callId` names the job that had used up its CPU time. */
  passedLimit?: { limit: 'memory' | 'cpu'; callId: number };
  /** Set if the process was killed for sending malformed data on its channel. */
  fault?: unknown;
  /** Set if the process was killed for missing a deadline: the length of that deadline. */
  missedDeadlineMs?: number;
  neverStarted?: true;
  /** The last signal that was sent with `RuntimeProcess.signal()`. */
  sentSignal?: NodeJS.Signals;
}

/** A handler must not run user code synchronously. */
export type OutputHandler = (stream: Output, chunk: Buffer) => void;

/** A template or a worker, as the parent sees it, whether it is on this machine or not. */
export abstract class RuntimeProcess {
  pid: number | undefined;
  readonly channel: Channel;
  /** Resolves after the process's last frame has been delivered. Never rejects. */
  readonly exited: Promise<Exit>;
  /** True once the process itself has sent something. A forked one has finished its repairs by then. */
  isConnected = false;
  onConnected: (() => void) | undefined;
  /** Receives output that is piped to the parent. If unset, that output goes to the parent's stdout and stderr. */
  onOutput: OutputHandler | undefined;
  /** If set, a process that is not ready by its deadline is asked to stop, and has this long before it is killed. */
  graceAtDeadlineMs: number | undefined;
  /** Set once the process has called execve(2), which closes its channel although the process keeps running. */
  protected isReplaced = false;
  protected state: 'running' | 'dying' | 'ended' = 'running';
  /** What is known about the exit besides the exit code and signal. */
  protected exitInfo: Partial<Exit> = {};
  readonly #resolveExited: (exit: Exit) => void;
  readonly #lines = new Map<Output, LineForwarder>();
  #endsLastLine = false;
  #wasKilled = false;
  #stopAwaitingLines: (() => void) | undefined;
  #announcedCode: number | undefined;
  #graceMs: number | undefined;
  #cancelDeadline: CancelTimer | undefined;

  constructor(openWire: (listener: WireListener) => Wire) {
    const { promise, resolve } = withResolvers<Exit>();
    this.exited = promise;
    this.#resolveExited = resolve;
    this.channel = new Channel(openWire, (fault) => {
      if (fault === undefined) return this.channelClosed();
      this.exitInfo.fault = fault;
      this.kill();
    })
      .on(Message.hello, ({ pid }) => {
        this.started(pid);
        this.isConnected = true;
        this.onConnected?.();
      })
      .on(Message.uncaught, ([origin, cause]) => {
        this.exitInfo = { reason: 'uncaught', cause, origin, ...this.exitInfo };
      })
      .on(Message.exiting, ({ exitCode }) => (this.#announcedCode = exitCode))
      .on(Message.replacing, () => (this.isReplaced = true))
      .on(Message.flushing, () => this.#graceMs !== undefined && this.setDeadline(this.#graceMs))
      // The child's write failed with EPIPE. Emit the error here, as if the parent had made that write itself.
      .on(Message.outputClosed, ([stream, error]) => process.nextTick(() => process[stream].emit('error', error)));
  }

  /** Returns the parent's end of the `template.run` socket. Call it once, on a process that was launched with one. */
  abstract takeSocket(): Duplex;
  /**
   * Calls back once the process can read everything sent with `sendAhead`, and everything that the process had sent by
   * then has been received here. If that cannot be confirmed, the callback is never called.
   */
  abstract whenDelivered(callback: () => void): void;
  protected abstract killProcess(): void;
  protected abstract sendSignal(pid: number, signal: NodeJS.Signals): void;
  protected abstract channelClosed(): void;
  /** Resolves once the parent has released all its resources for the process. */
  protected abstract cleanUp(): Promise<void>;

  /** The pid, for callers that have already heard from the process. */
  get knownPid(): number {
    return defined(this.pid, 'a process reports its pid before anything else');
  }

  get isRunning(): boolean {
    return this.state === 'running';
  }

  protected sourceOf(_stream: Output): OutputSource | undefined {
    return undefined;
  }

  protected forwardsWholeLines(stream: Output): boolean {
    return this.#lines.has(stream);
  }

  /**
   * Forwards these outputs to the parent's in whole lines, instead of to `onOutput`. Unless `endsLastLine` is set, an
   * unfinished last line gets a break only if the process has crashed or was killed.
   */
  forwardWholeLines(streams: readonly Output[], endsLastLine: boolean): void {
    this.#endsLastLine = endsLastLine;
    for (const stream of streams) this.#lines.set(stream, new LineForwarder(stream, this.sourceOf(stream)));
  }

  /** Kills the process and its whole process group. `exited` always resolves afterwards. */
  kill(): void {
    this.#wasKilled = true;
    this.#stopAwaitingLines?.();
    this.killProcess();
  }

  signal(signal: NodeJS.Signals): boolean {
    if (!this.isRunning || this.pid === undefined) return false;
    this.exitInfo.sentSignal = signal;
    this.sendSignal(this.pid, signal);
    return true;
  }

  /** Kills the process unless the deadline is cleared or replaced in time. */
  setDeadline(ms: number, spentMs = 0): void {
    this.clearDeadline();
    if (this.state === 'ended') return;
    this.#cancelDeadline = systemClock.after(ms - spentMs, () => {
      if (this.isRunning) this.exitInfo.missedDeadlineMs ??= ms;
      if (this.graceAtDeadlineMs !== undefined && this.#graceMs === undefined) this.stop(this.graceAtDeadlineMs);
      else this.kill();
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
    this.exitInfo = { cause, neverStarted: true };
    this.ended({ exitCode: null, signal: null });
  }

  ended(status: ExitStatus): void {
    if (this.state === 'ended') return;
    this.state = 'ended';
    this.clearDeadline();
    void this.cleanUp().then(async () => {
      if (this.#lines.size > 0) await this.#finishLines(this.#endsLastLine || status.exitCode !== 0);
      this.#resolveExited(this.describeExit(status));
    });
  }

  protected output(stream: Output, chunk: Buffer, onWritten?: () => void): void {
    this.channel.onTransfer?.('gotOutput');
    if (this.#lines.has(stream)) return this.#lines.get(stream)?.push(chunk, onWritten);
    if (!this.onOutput) return process.nextTick(() => process[stream].write(chunk, onWritten));
    this.onOutput(stream, chunk);
    onWritten?.();
  }

  protected describeExit({ exitCode, signal }: ExitStatus): Exit {
    if (signal === null) exitCode ??= this.#announcedCode ?? null;
    return { pid: this.pid, exitCode, signal, reason: exitCode === null ? 'signal' : 'exit', ...this.exitInfo };
  }

  /** After a graceful stop, waits until the output is written, so that the program can exit without losing lines. */
  async #finishLines(endsLine: boolean): Promise<void> {
    const written = Promise.all([...this.#lines.values()].map((lines) => lines.end(endsLine)));
    if (this.#graceMs === undefined || this.#wasKilled) return;
    await Promise.race([written, new Promise<void>((resolve) => (this.#stopAwaitingLines = resolve))]);
  }
}
