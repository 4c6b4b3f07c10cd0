import type { Socket } from 'node:net';
import { setImmediate } from 'node:timers';
import type { ArenaShare } from '../../worker-runtime/shared/buffers/arena.js';
import { RingWire, type RingEnd } from '../../worker-runtime/shared/channel/ring-wire.js';
import { SocketReader } from '../../worker-runtime/shared/channel/socket-reader.js';
import { systemClock } from '../../worker-runtime/shared/clock.js';
import { codeOf } from '../../worker-runtime/shared/errors.js';
import {
  LIMIT_REPORTS,
  OUT_OF_MEMORY_BYTE,
  OUTPUTS,
  REPORT_BYTES,
} from '../../worker-runtime/shared/protocol/bodies.js';
import type { ExitStatus, Output } from '../../worker-runtime/shared/protocol/bodies.js';
import { loadAddon } from '../../worker-runtime/shared/system/addon.js';
import { listDescriptors, type Descriptors } from '../../worker-runtime/shared/system/descriptors.js';
import { HAS_PROCESS_GROUPS, killGroup, killWithGroup } from '../../worker-runtime/shared/system/process-group.js';
import { defined } from '../support/errors.js';
import { BatchingWire } from './batching-wire.js';
import { ExitWatch, reapAdoptedGroup } from './exit-watch.js';
import { CAN_READ_AT_ONCE, OutputReader } from './output-reader.js';
import { RuntimeProcess, type Exit } from './runtime-process.js';
import { unlessProgramIsSignalled, watchStopSignals } from './stop-signals.js';

/** A process that has closed its channel should be exiting. If it is still alive after this long, it is killed. */
const LINGER_MS = 1000;

/** A process on this machine. The code that created the process must call `started` and `ended`. */
export class LocalProcess extends RuntimeProcess {
  readonly #descriptors: Descriptors<Socket>;
  readonly #lifeline: SocketReader;
  readonly #arenaShare: ArenaShare | undefined;
  readonly #outputs = new Map<Output, OutputReader>();
  #watch: ExitWatch | undefined;
  #isOrphan = false;
  #isKillRequested = false;
  #wasRunningWhenKilled = false;

  constructor(descriptors: Descriptors<Socket>, ring?: RingEnd, arenaShare?: ArenaShare) {
    super((listener) =>
      ring
        ? new RingWire(descriptors.channel, ring, listener)
        : new BatchingWire(descriptors.replies ?? descriptors.channel, listener, descriptors.channel),
    );
    this.#descriptors = descriptors;
    this.#arenaShare = arenaShare;
    for (const end of listDescriptors(descriptors)) end.unref().on('error', ignore);
    for (const name of OUTPUTS) {
      const socket = descriptors[name];
      if (socket) this.#outputs.set(name, new OutputReader(name, socket, this.output.bind(this, name)));
    }
    this.#lifeline = new SocketReader(descriptors.lifeline, { bytes: this.#readLifeline.bind(this), broken: ignore });
    watchStopSignals();
  }

  /** The file descriptor of a template's mailbox. Undefined for a worker, and after the template has exited. */
  get mailbox(): number | undefined {
    return descriptorOf(this.#descriptors.mailbox);
  }

  /** Returns a descriptor of the parent's end of the IPC socket, for the caller to close. Undefined if there is none. */
  takeIpcDescriptor(): number | undefined {
    const descriptor = descriptorOf(this.#descriptors.ipc);
    const copy = descriptor === undefined ? undefined : loadAddon().addon?.copyDescriptor(descriptor);
    this.#descriptors.ipc?.destroy();
    return copy;
  }

  takeSocket(): Socket {
    const socket = defined(this.#descriptors.socket, 'only a process of `template.run` is asked for its socket, once');
    delete this.#descriptors.socket;
    return socket.ref().off('error', ignore);
  }

  override forwardWholeLines(streams: readonly Output[], endsLastLine: boolean): void {
    super.forwardWholeLines(streams, endsLastLine);
    const readers = streams.flatMap((stream) => this.sourceOf(stream) ?? []);
    this.channel.onMessage = () => readers.forEach((reader) => reader.catchUp());
  }

  protected override sourceOf(stream: Output): OutputReader | undefined {
    return CAN_READ_AT_ONCE ? this.#outputs.get(stream) : undefined;
  }

  whenDelivered(callback: () => void): void {
    if (this.channel.isDelivered && this.channel.poll()) callback();
  }

  /** If the pid is not known yet, the kill waits for it, because the pid may be needed to reap the process. */
  protected killProcess(): void {
    if (this.state === 'ended') return;
    this.#isKillRequested = true;
    this.#wasRunningWhenKilled ||= this.isRunning;
    if (this.pid !== undefined) {
      if (!this.#isOrphan) killWithGroup(this.pid);
      // Closing the lifeline kills the process even if it has changed its user, and is safe if the pid has been reused.
      this.#closeLifeline();
    }
    this.#awaitDeath();
  }

  override started(pid: number): void {
    super.started(pid);
    if (this.#isKillRequested) this.kill();
  }

  /** Called when the process's template has died, and so can no longer report the process's exit. */
  orphaned(): void {
    this.#isOrphan = true;
    this.watchExit();
  }

  /** Call it before the template ends. Once an init process has reaped an orphan, it is too late to learn its status. */
  watchExit(): void {
    if (this.pid !== undefined && this.state !== 'ended') this.#watch ??= new ExitWatch(this.pid);
  }

  protected sendSignal(pid: number, signal: NodeJS.Signals): void {
    try {
      process.kill(pid, signal);
    } catch (error) {
      // Otherwise the process has just died.
      if (codeOf(error) !== 'EPERM') return;
      // The program has given up the right to signal it, so only the lifeline can end it.
      this.exitInfo.sentSignal = 'SIGKILL';
      this.kill();
    }
  }

  /** Windows has no signals: `process.kill` ends a process with code 1. Report the signal that the pool meant. */
  protected override describeExit(status: ExitStatus): Exit {
    const signal = this.exitInfo.sentSignal ?? (this.#wasRunningWhenKilled ? 'SIGKILL' : null);
    const isEmulated = !HAS_PROCESS_GROUPS && signal !== null && status.exitCode === 1;
    return super.describeExit(isEmulated ? { exitCode: null, signal } : status);
  }

  protected channelClosed(): void {
    this.#awaitDeath();
  }

  protected async cleanUp(): Promise<void> {
    this.#watch?.close();
    if (this.pid !== undefined) loadAddon().addon?.reclaimTerminal(this.pid);
    // Wait first: what the process wrote last may arrive in this same event loop turn.
    await new Promise((resolve) => setImmediate(resolve));
    for (const output of this.#outputs.values()) output.readNow();
    await this.channel.readToEnd();
    this.channel.close();
    this.#closeLifeline();
    this.#arenaShare?.end();
    // A detached process that this one has started may write on. Such a socket closes itself at its end.
    const forwarded = OUTPUTS.filter((name) => this.forwardsWholeLines(name)).map((name) => this.#descriptors[name]);
    for (const end of listDescriptors(this.#descriptors)) if (!forwarded.includes(end)) end.destroy();
    if (this.pid !== undefined) reapAdoptedGroup(this.pid);
  }

  /** A busy parent can hear of the exit before its event loop has noticed the report that explains it. */
  #closeLifeline(): void {
    if (CAN_READ_AT_ONCE) this.#lifeline.poll();
    this.#lifeline.close();
  }

  #readLifeline(bytes: Buffer): void {
    let at = 0;
    for (; at + REPORT_BYTES <= bytes.length; at += REPORT_BYTES) this.#readReport(bytes.subarray(at));
    if (at === bytes.length - 1 && bytes[at] === OUT_OF_MEMORY_BYTE) this.exitInfo.reason = 'oom';
  }

  #readReport(report: Buffer): void {
    const limit = (['memory', 'cpu'] as const).find((name) => LIMIT_REPORTS[name] === report[0]);
    if (limit) {
      this.exitInfo = { ...this.exitInfo, reason: 'limit', passedLimit: { limit, callId: report.readUInt32LE(1) } };
      return;
    }
    // The process has reported a stop signal from outside instead of dying of it. Send that signal again: the process
    // dies at once of a signal that comes from its parent.
    unlessProgramIsSignalled(report.readUInt8(), report.readUIntLE(1, 6), (signal) => {
      if (this.isRunning && this.pid !== undefined) this.sendSignal(this.pid, signal);
    });
  }

  /** Polls for the process's exit, in case no report of it arrives, and kills the process after `LINGER_MS`. */
  #awaitDeath(): void {
    if (this.state !== 'running') return;
    this.state = 'dying';
    const overdueAt = systemClock.now() + LINGER_MS;
    const poll = (delayMs: number): void => {
      if (this.state === 'ended') return;
      const isOverdue = systemClock.now() >= overdueAt && (!this.isReplaced || this.#isKillRequested);
      const found = this.#isOrphan || isOverdue ? this.#poll(isOverdue) : 'running';
      if (found !== 'running') return this.ended(found);
      if (isOverdue && this.pid !== undefined) killWithGroup(this.pid);
      systemClock.after(delayMs, () => poll(Math.min(2 * delayMs, 100)));
    };
    poll(1);
  }

  #poll(isOverdue: boolean): ExitStatus | 'running' {
    if (this.pid === undefined)
      return isOverdue || this.channel.isClosed ? { exitCode: null, signal: 'SIGKILL' } : 'running';
    const found = (this.#watch ??= new ExitWatch(this.pid)).poll();
    if (found === 'running') return found;
    killGroup(this.pid);
    return found === 'unknown' ? { exitCode: null, signal: null } : found;
  }
}

const descriptorOf = (socket: Socket | undefined): number | undefined =>
  (socket as { _handle?: { fd: number } | null } | undefined)?._handle?.fd;

function ignore(): void {}
