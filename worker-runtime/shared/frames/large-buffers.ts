// Buffers for large messages. Fresh memory is slow to fill, and allocating much of it triggers full garbage
// collections. So the buffer that held a finished job's arguments is reused, unless it has been collected first.
import { makeRoomFor } from './young-garbage.js';

const MAX_FREE_BUFFERS = 8;

/** Freeing a block raises glibc's mmap and trim thresholds only if the block is under 32 MiB. See `allocatePart`. */
const THRESHOLD_BLOCK_BYTES = 31 * 2 ** 20;

let receivedBytes = 0;

/**
 * glibc returns free memory to the kernel once it exceeds twice the largest block freed so far, and faulting it back in
 * costs as much as the copy. So after receiving much data, a process allocates and drops one large, untouched block,
 * which raises that threshold.
 */
export function allocatePart(length: number): Buffer {
  makeRoomFor(length);
  if (receivedBytes < THRESHOLD_BLOCK_BYTES) {
    receivedBytes += length;
    if (receivedBytes >= THRESHOLD_BLOCK_BYTES) Buffer.allocUnsafeSlow(THRESHOLD_BLOCK_BYTES);
  }
  return Buffer.allocUnsafeSlow(length);
}

const freeBuffers: WeakRef<ArrayBufferLike>[] = [];
const recyclable = new WeakSet<ArrayBufferLike>();

function takeFreeBuffer(length: number): ArrayBufferLike | undefined {
  for (let reference; (reference = freeBuffers.pop());) {
    const free = reference.deref();
    if (free && free.byteLength >= length && free.byteLength <= 2 * length) return free;
  }
  return undefined;
}

export function copyOf(bytes: Buffer): Buffer {
  const memory = takeFreeBuffer(bytes.length) ?? Buffer.allocUnsafeSlow(bytes.length).buffer;
  const copy = Buffer.from(memory, 0, bytes.length);
  recyclable.add(copy.buffer);
  copy.set(bytes);
  return copy;
}

/** Makes buffers from `copyOf` available for reuse. Nothing may read the parts afterwards. */
export function recycle(parts: Buffer[]): void {
  for (const { buffer } of parts)
    if (recyclable.delete(buffer) && freeBuffers.length < MAX_FREE_BUFFERS) freeBuffers.push(new WeakRef(buffer));
}
