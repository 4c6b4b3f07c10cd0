// Implements `stdio: 'lines'`. A write to a pipe is atomic only up to 4 kB, so processes that share a pipe can
// interleave their longer lines. Here the parent is the only writer, and it writes only whole lines.
import { fstatSync } from 'node:fs';
import type { Output } from '../../worker-runtime/shared/protocol/bodies.js';

const NEWLINE = 0x0a;

/** Longer lines are written in pieces, so that output without line breaks cannot fill the parent's memory. */
const MAX_LINE_BYTES = 16 * 2 ** 20;

interface Write {
  stream: Output;
  bytes: Buffer;
  onWritten: () => void;
}

/** Serializes writes to one destination: each write starts only after the previous one has been flushed. */
class WriteQueue {
  readonly #waiting: Write[] = [];
  #isWriting = false;

  add(write: Write): void {
    this.#waiting.push(write);
    // Deferred, because `process.stdout.write` may have been replaced by user code.
    queueMicrotask(() => this.#writeWaiting());
  }

  #writeWaiting(): void {
    for (let next: Write | undefined; !this.#isWriting && (next = this.#waiting.shift());) this.#write(next);
  }

  #write({ stream, bytes, onWritten }: Write): void {
    let isPending = false;
    process[stream].write(bytes, () => {
      if (!isPending) return;
      this.#isWriting = false;
      onWritten();
      this.#writeWaiting();
    });
    // Check the buffer instead of relying on the callback, which a patched `write` may never call.
    isPending = this.#isWriting = process[stream].writableLength > 0;
    if (!isPending) onWritten();
  }
}

function outputsAreOneFile(): boolean {
  try {
    const [stdout, stderr] = [fstatSync(1, { bigint: true }), fstatSync(2, { bigint: true })];
    return stdout.dev === stderr.dev && stdout.ino === stderr.ino;
  } catch {
    return false;
  }
}

let queues: Record<Output, WriteQueue> | undefined;

/** If stdout and stderr are one file (`2>&1`), they share a queue, so that neither interrupts the other's line. */
function queueOf(stream: Output): WriteQueue {
  if (!queues) {
    const stdout = new WriteQueue();
    queues = { stdout, stderr: outputsAreOneFile() ? stdout : new WriteQueue() };
  }
  return queues[stream];
}

/** Forwards a child's stdout or stderr to the parent's stream of the same name, in whole lines. */
export class LineForwarder {
  readonly #stream: Output;
  #unfinished: Buffer[] = [];
  #unfinishedBytes = 0;
  #written: Promise<void> = Promise.resolve();

  constructor(stream: Output) {
    this.#stream = stream;
  }

  /** Calls `onWritten` once the lines that the chunk completes have been written. */
  push(chunk: Buffer, onWritten?: () => void): void {
    const isTooLong = this.#unfinishedBytes + chunk.length > MAX_LINE_BYTES;
    const end = chunk.lastIndexOf(NEWLINE) + 1 || (isTooLong ? chunk.length : 0);
    if (end > 0) this.#finishLine(chunk.subarray(0, end), onWritten);
    else onWritten?.();
    if (end === chunk.length) return;
    this.#unfinished.push(chunk.subarray(end));
    this.#unfinishedBytes += chunk.length - end;
  }

  /**
   * Resolves once everything has been written. An unterminated last line gets a line break, so that another process's
   * output does not continue on the same line.
   */
  end(): Promise<void> {
    if (this.#unfinishedBytes > 0) this.#finishLine(Buffer.of(NEWLINE));
    return this.#written;
  }

  #finishLine(rest: Buffer, onWritten?: () => void): void {
    const bytes = Buffer.concat([...this.#unfinished, rest]);
    this.#unfinished = [];
    this.#unfinishedBytes = 0;
    this.#written = new Promise((resolve) => {
      queueOf(this.#stream).add({ stream: this.#stream, bytes, onWritten: () => (onWritten?.(), resolve()) });
    });
  }
}
