// Writes forwarded output to this process's stdout and stderr, one whole piece at a time.
import { fstatSync, writeSync } from 'node:fs';
import { systemClock } from '../../worker-runtime/shared/clock.js';
import { codeOf } from '../../worker-runtime/shared/errors.js';
import type { Output } from '../../worker-runtime/shared/protocol/bodies.js';

export const DESCRIPTORS = { stdout: 1, stderr: 2 };

/** As the program exits, a reader that takes nothing for this long is given up. */
const EXIT_PATIENCE_MS = 2000;

interface Write {
  stream: Output;
  bytes: Buffer;
  onWritten: () => void;
  /** Tells the writer that the reader has gone. Returns false if it cannot be told. */
  refuse: () => boolean;
}

export function sleepSync(ms: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}

/** How many of the bytes ever given to the stream have reached the kernel. */
function flushedBytes(stream: Output): number {
  const handle = Reflect.get(process[stream], '_handle') as { bytesWritten: number; writeQueueSize: number } | null;
  return handle ? handle.bytesWritten - handle.writeQueueSize : Infinity;
}

/** Returns false if the reader has gone or stopped. */
function writeAllSync(stream: Output, bytes: Buffer): boolean {
  for (let at = 0, movedAt = systemClock.now(); at < bytes.length;) {
    try {
      at += writeSync(DESCRIPTORS[stream], bytes, at);
      movedAt = systemClock.now();
    } catch (error) {
      if (codeOf(error) !== 'EAGAIN' || systemClock.now() > movedAt + EXIT_PATIENCE_MS) return false;
      sleepSync(0.2);
    }
  }
  return true;
}

/** Serializes writes to one destination: each write starts only after the previous one has been flushed. */
class WriteQueue {
  readonly #waiting: Write[] = [];
  /** `end` is the stream's `bytesWritten` just after it took these bytes. */
  #writing: (Write & { end: number }) | undefined;
  #isGivenUp = false;

  add(write: Write): void {
    this.#waiting.push(write);
    // Deferred, because `process.stdout.write` may have been replaced by user code.
    queueMicrotask(() => this.writeWaiting());
  }

  writeWaiting(): void {
    for (let next: Write | undefined; !this.#writing && (next = this.#waiting.shift());) this.#write(next);
  }

  /** For the program's exit, after which the event loop writes nothing more. */
  writeWaitingSync(): void {
    if (this.#writing) {
      const { stream, bytes, end } = this.#writing;
      const unwritten = Math.min(Math.max(end - flushedBytes(stream), 0), bytes.length);
      this.#waiting.unshift({ ...this.#writing, bytes: bytes.subarray(bytes.length - unwritten) });
      this.#writing = undefined;
    }
    for (const { stream, bytes } of this.#waiting.splice(0)) {
      if (!this.#isGivenUp) this.#isGivenUp = !writeAllSync(stream, bytes);
    }
  }

  #write(write: Write): void {
    const stream = process[write.stream];
    let isPending = false;
    stream.write(write.bytes, (error) => {
      // The writer's next write then fails, and whether that is an error is up to its code: `console.log` ignores it.
      if (codeOf(error) === 'EPIPE' && write.refuse() && stream.listenerCount('error') === 0)
        stream.once('error', () => {});
      if (!isPending) return;
      this.#writing = undefined;
      write.onWritten();
      this.writeWaiting();
    });
    // Check the buffer instead of relying on the callback, which a patched `write` may never call.
    isPending = stream.writableLength > 0;
    if (isPending) this.#writing = { ...write, end: stream.bytesWritten };
    else write.onWritten();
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
export function queueOf(stream: Output): WriteQueue {
  if (!queues) {
    const stdout = new WriteQueue();
    queues = { stdout, stderr: outputsAreOneFile() ? stdout : new WriteQueue() };
  }
  return queues[stream];
}
