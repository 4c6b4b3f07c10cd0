// `stdio: 'lines'`. The kernel keeps a write to a pipe in one piece only up to 4 kB, so processes that share a pipe tear
// one another's longer lines. Here the parent is the only writer, and it writes only whole lines.
import { fstatSync } from 'node:fs';
import type { Output } from '../../worker-runtime/shared/protocol/bodies.js';

const NEWLINE = 0x0a;

/** Output that never has a line break must not fill the parent's memory. */
const MAX_LINE_BYTES = 16 * 2 ** 20;

interface Write {
  stream: Output;
  bytes: Buffer;
  onWritten: () => void;
}

/** Writes to one destination, each after the one before has left this process. */
class WriteQueue {
  readonly #waiting: Write[] = [];
  #isWriting = false;

  add(write: Write): void {
    this.#waiting.push(write);
    // Later, because the streams of `process` may run user code.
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
    // Not left to the callback, which a replacement of `write` may never call.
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

/** After `2>&1` the streams share a queue, or one could write into the middle of the other's half-written line. */
function queueOf(stream: Output): WriteQueue {
  if (!queues) {
    const stdout = new WriteQueue();
    queues = { stdout, stderr: outputsAreOneFile() ? stdout : new WriteQueue() };
  }
  return queues[stream];
}

/** Passes one output of one process on to this process's stream of the same name. */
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
   * Resolves once everything has been written. A last line gets the line break that it lacks, so that another process's
   * line does not continue it.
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
