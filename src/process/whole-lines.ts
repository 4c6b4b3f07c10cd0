// A write to a pipe is atomic only up to 4 kB, so processes that share a pipe can interleave their longer lines. Here the
// parent is the only writer, and it writes only whole lines.
import { fstatSync } from 'node:fs';
import { systemClock } from '../../worker-runtime/shared/clock.js';
import { OUTPUTS, type Output } from '../../worker-runtime/shared/protocol/bodies.js';
import { DESCRIPTORS, queueOf, sleepSync } from './output-queue.js';
import { CAN_READ_AT_ONCE } from './output-reader.js';

const NEWLINE = 0x0a;

/** Longer lines are written in pieces, so that output without line breaks cannot fill the parent's memory. */
const MAX_LINE_BYTES = 16 * 2 ** 20;

/** A process may have more output in its own buffers. As the program exits, it is read until it has been this quiet. */
const QUIET_MS = 100;
/** A process may never stop writing. It is read this often, a millisecond apart, and for this long with a slow reader. */
const MAX_EXIT_READS = 1000;
const MAX_EXIT_MS = 10_000;

function isPipe(stream: Output): boolean {
  try {
    const status = fstatSync(DESCRIPTORS[stream]);
    return status.isFIFO() || status.isSocket();
  } catch {
    return false;
  }
}

/** The outputs that pass in whole lines under a `stdio` option. */
export function outputsInLines(stdio: string | undefined): readonly Output[] {
  if (stdio !== undefined) return stdio === 'lines' ? OUTPUTS : [];
  const pipes = CAN_READ_AT_ONCE ? OUTPUTS.filter(isPipe) : [];
  // Only the main thread can fetch the last lines as the program exits.
  return pipes.length > 0 && process.getBuiltinModule('node:worker_threads').isMainThread ? pipes : [];
}

const openForwarders = new Set<LineForwarder>();
let lastOutputAt = -Infinity;
let listensForExit = false;

function forwardAllAtExit(): void {
  const writeAll = (): void => OUTPUTS.forEach((stream) => queueOf(stream).writeWaitingSync());
  const giveUpAt = systemClock.now() + MAX_EXIT_MS;
  for (let reads = 0; reads < MAX_EXIT_READS && systemClock.now() < giveUpAt; reads++) {
    writeAll();
    for (const { source } of openForwarders) source?.readNow();
    if (openForwarders.size === 0 || systemClock.now() > lastOutputAt + QUIET_MS) break;
    sleepSync(1);
  }
  for (const forwarder of openForwarders) void forwarder.end(false);
  writeAll();
}

/** The output of a process on this machine. */
export interface OutputSource {
  /** Pushes whatever the process has written so far. */
  readNow(): void;
  /** Makes its later writes fail. */
  close(): void;
}

/** Forwards a child's stdout or stderr to the parent's stream of the same name, in whole lines. */
export class LineForwarder {
  readonly source: OutputSource | undefined;
  readonly #stream: Output;
  #unfinished: Buffer[] = [];
  #unfinishedBytes = 0;
  #written: Promise<void> = Promise.resolve();

  constructor(stream: Output, source: OutputSource | undefined) {
    this.#stream = stream;
    this.source = source;
    openForwarders.add(this);
    if (!listensForExit) process.on('exit', forwardAllAtExit);
    listensForExit = true;
  }

  /** Calls `onWritten` once the lines that the chunk completes have been written. */
  push(chunk: Buffer, onWritten?: () => void): void {
    lastOutputAt = systemClock.now();
    const isTooLong = this.#unfinishedBytes + chunk.length > MAX_LINE_BYTES;
    // After the end, the output comes from a detached process that the child has left behind.
    const wholeLines = openForwarders.has(this) ? chunk.lastIndexOf(NEWLINE) + 1 : chunk.length;
    const end = wholeLines || (isTooLong ? chunk.length : 0);
    if (end > 0) this.#finishLine(chunk.subarray(0, end), onWritten);
    else onWritten?.();
    if (end === chunk.length) return;
    this.#unfinished.push(chunk.subarray(end));
    this.#unfinishedBytes += chunk.length - end;
  }

  /** Resolves once everything has been written. With `endsLine`, no other output will continue an unfinished last line. */
  end(endsLine: boolean): Promise<void> {
    openForwarders.delete(this);
    if (this.#unfinishedBytes > 0) this.#finishLine(endsLine ? Buffer.of(NEWLINE) : Buffer.alloc(0));
    return this.#written;
  }

  #finishLine(rest: Buffer, onWritten?: () => void): void {
    const bytes = Buffer.concat([...this.#unfinished, rest]);
    this.#unfinished = [];
    this.#unfinishedBytes = 0;
    const refuse = (): boolean => (this.source?.close(), this.source !== undefined);
    this.#written = new Promise((resolve) => {
      queueOf(this.#stream).add({ stream: this.#stream, bytes, refuse, onWritten: () => (onWritten?.(), resolve()) });
    });
  }
}
