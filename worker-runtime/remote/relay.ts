// The relay sits between the link and a remote worker, and runs no user code. It can therefore send heartbeats while
// the worker is busy, keep the worker's output off the channel, report its exit, and kill it when the link is lost.
import type { ChildProcess } from 'node:child_process';
import type { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { setTitle } from '../process/title.js';
import { defined } from '../shared/assert.js';
import { systemClock } from '../shared/clock.js';
import { FrameDecoder, HEADER_BYTES, MAX_FRAME_PAYLOAD, NO_CALL, writeHeader } from '../shared/frames/frames.js';
import { Assembler, toFrames } from '../shared/frames/payloads.js';
import { SILENT_BEATS, type ExitStatus, type RemoteStart } from '../shared/protocol/bodies.js';
import { Message, type MessageKind } from '../shared/protocol/messages.js';
import { hasReadMore, watchForSilence, type WatchedConnection } from '../shared/silence-watch.js';
import { HAS_ONE_WAY_CHANNEL, type Descriptors } from '../shared/system/descriptors.js';
import { HAS_PROCESS_GROUPS, killGroup } from '../shared/system/process-group.js';
import { workerFlag } from '../shared/system/remote-bootstrap.js';
import { childProcess } from '../shared/system/start-node.js';

export const REMOTE_DESCRIPTORS: Descriptors = { channel: 3, lifeline: 4, ...(HAS_ONE_WAY_CHANNEL && { replies: 6 }) };
const SOURCE_FD = 5;
/** Where the worker's frames arrive. */
const REPLIES_FD = REMOTE_DESCRIPTORS.replies ?? REMOTE_DESCRIPTORS.channel;

/** How much of the worker's output may be unacknowledged: in transit, or buffered in the parent for a slow reader. */
const OUTPUT_WINDOW_BYTES = 2 ** 20;

/** Leaves room in the frame for the label of an `output` message. */
const OUTPUT_PIECE_BYTES = MAX_FRAME_PAYLOAD - 16;

const LINGER_MS = 1000;
/** How long to wait for output after the worker exits. A detached process may hold its stdout open for ever. */
const OUTPUT_LINGER_MS = 200;

function writeFrame(to: Writable, type: number, id: number, payload: Uint8Array): void {
  const frame = Buffer.allocUnsafe(HEADER_BYTES + payload.length);
  writeHeader(frame, 0, type, id, payload.length);
  frame.set(payload, HEADER_BYTES);
  // Corking batches the frames of one tick into a single write.
  to.cork();
  process.nextTick(() => to.uncork());
  to.write(frame);
}

/** The relay's own messages must each fit in one frame, since they may be sent amid a worker's multi-frame message. */
function sendToParent<Body>(kind: MessageKind<Body>, body: NoInfer<Body>): void {
  for (const frame of toFrames(kind.type, NO_CALL, kind.encode(body))) writeFrame(process.stdout, ...frame);
}

class Relay {
  readonly #source: string;
  #worker: ChildProcess | undefined;
  #hasStarted = false;
  #hasExited = false;
  #unreadOutputBytes = 0;
  #lastErrorOutput = '';
  #fault: unknown;

  constructor(source: string) {
    this.#source = source;
  }

  listen(): void {
    const startMessage = new Assembler((_type, _id, payload) => {
      const settings = Message.remoteStart.decode(payload);
      try {
        this.#start(settings);
      } catch (error) {
        this.#reportFailedStart(error as Error, settings.cwd);
      }
    });
    const decoder = new FrameDecoder((type, id, payload) => {
      if (type === Message.heartbeat.type) return;
      if (!this.#hasStarted) startMessage.push(type, id, payload);
      else if (this.#worker?.pid === undefined) return;
      else if (type === Message.signal.type) this.#signal(Message.signal.decode(payload));
      else if (type === Message.outputRead.type) this.#countOutput(-Message.outputRead.decode(payload).byteCount);
      else if (type === Message.confirmDelivery.type) this.#confirmDelivery();
      // No backpressure here: if stdin were paused, the relay would not see the link close. `load` bounds the backlog.
      else writeFrame(this.#pipe(REMOTE_DESCRIPTORS.channel), type, id, payload);
    });
    const quit = (): never => process.exit();
    process.on('exit', () => this.#signal('SIGKILL'));
    process.stdout.on('error', quit).on('drain', () => this.#applyBackpressure());
    process.stdin.on('error', quit).on('end', quit);
    process.stdin.on('data', (chunk: Buffer) => decoder.push(chunk));
    process.stdin.resume();
  }

  #pipe(descriptor: number): Socket {
    const pipes = defined(this.#worker, 'the relay uses the pipes only of a worker that it has spawned').stdio;
    return defined(pipes[descriptor], 'the worker has a pipe on every descriptor but stdin') as Socket;
  }

  #signal(signal: NodeJS.Signals): void {
    const worker = this.#worker;
    if (worker?.pid === undefined || this.#hasExited) return;
    if (signal === 'SIGKILL') killGroup(worker.pid);
    else worker.kill(signal);
  }

  #confirmDelivery(): void {
    const channel = this.#pipe(REMOTE_DESCRIPTORS.channel);
    const answer = (isDelivered: boolean): void => sendToParent(Message.deliveryConfirmed, isDelivered);
    // The first immediate comes after the frames have been uncorked, and the second after the channel has been read.
    setImmediate(() => {
      const isWritten = channel.writableLength === 0;
      setImmediate(() => answer(isWritten && !channel.isPaused() && channel.readableLength === 0));
    });
  }

  #start({ env, execArgv, cwd, heartbeatMs }: RemoteStart): void {
    this.#hasStarted = true;
    const parent: WatchedConnection = {
      hasHeard: hasReadMore(process.stdin),
      ping: () => sendToParent(Message.heartbeat, undefined),
      silent: () => process.exit(),
    };
    watchForSilence(parent, { intervalMs: heartbeatMs, limit: SILENT_BEATS.relay }, systemClock);
    const worker = (this.#worker = childProcess().spawn(process.execPath, [...execArgv, workerFlag(SOURCE_FD)], {
      cwd,
      env: { ...process.env, ...env },
      stdio: ['ignore', ...Array<'pipe'>(Math.max(SOURCE_FD, REPLIES_FD)).fill('pipe')],
      detached: HAS_PROCESS_GROUPS,
    }));
    worker.on('error', (error) => this.#reportFailedStart(error, cwd));
    if (worker.pid === undefined) return;
    for (const pipe of worker.stdio) pipe?.on('error', () => {});
    this.#pipe(SOURCE_FD).end(this.#source);
    const closings = [this.#forwardFrames(), this.#forwardOutput(1), this.#forwardOutput(2)] as const;
    // A worker that has closed its channel is exiting, and is killed if it takes too long.
    void closings[0].then(() => sleep(LINGER_MS)).then(() => this.#signal('SIGKILL'));
    worker.once('exit', (exitCode, signal) => void this.#finish({ exitCode, signal }, closings));
  }

  /** Stops reading from the worker while the link or the output window is full, just as a slow local parent would. */
  #applyBackpressure(): void {
    if (this.#worker?.pid === undefined) return;
    for (const descriptor of [1, 2, REPLIES_FD]) {
      const isOverWindow = descriptor !== REPLIES_FD && this.#unreadOutputBytes > OUTPUT_WINDOW_BYTES;
      if ((isOverWindow || process.stdout.writableNeedDrain) && !this.#hasExited) this.#pipe(descriptor).pause();
      else this.#pipe(descriptor).resume();
    }
  }

  #countOutput(bytes: number): void {
    this.#unreadOutputBytes += bytes;
    this.#applyBackpressure();
  }

  #forward(from: Socket, onChunk: (chunk: Buffer) => void): Promise<void> {
    from.on('data', (chunk: Buffer) => {
      onChunk(chunk);
      this.#applyBackpressure();
    });
    return new Promise((resolve) => from.once('close', resolve));
  }

  #forwardFrames(): Promise<void> {
    const decoder = new FrameDecoder((type, id, payload) => writeFrame(process.stdout, type, id, payload));
    return this.#forward(this.#pipe(REPLIES_FD), (chunk) => {
      try {
        if (this.#fault === undefined) decoder.push(chunk);
      } catch (fault) {
        this.#fault = fault;
        this.#signal('SIGKILL');
      }
    });
  }

  #forwardOutput(descriptor: 1 | 2): Promise<void> {
    const stream = descriptor === 1 ? 'stdout' : 'stderr';
    return this.#forward(this.#pipe(descriptor), (chunk) => {
      this.#countOutput(chunk.length);
      if (descriptor === 2) this.#lastErrorOutput = (this.#lastErrorOutput + chunk.toString('latin1')).slice(-8192);
      for (let at = 0; at < chunk.length; at += OUTPUT_PIECE_BYTES) {
        sendToParent(Message.output, [stream, chunk.subarray(at, at + OUTPUT_PIECE_BYTES)]);
      }
    });
  }

  async #finish(status: ExitStatus, [frames, ...outputs]: readonly Promise<void>[]): Promise<void> {
    this.#signal('SIGKILL');
    this.#hasExited = true;
    this.#applyBackpressure();
    await Promise.all([frames, Promise.race([Promise.all(outputs), sleep(OUTPUT_LINGER_MS)])]);
    const isOutOfMemory = status.signal === 'SIGABRT' && this.#lastErrorOutput.includes('heap out of memory');
    // The parent answers by closing the link.
    sendToParent(Message.remoteExited, { status, isOutOfMemory, fault: this.#fault });
  }

  #reportFailedStart(error: Error, cwd: string | undefined): void {
    if (cwd !== undefined) error.message += `. Check that \`cwd\` (${cwd}) is a folder at the far end.`;
    sendToParent(Message.remoteStartFailed, error);
  }
}

export function startRelay(source: string): void {
  setTitle('relay');
  new Relay(source).listen();
}
