// Memory for large messages. New memory is slow to fill, and V8 answers much of it with full collections, so the copy
// of a finished job's arguments is used again, unless the collector gets to it first.

const MAX_SPARES = 8;

/** Just under the largest block that moves glibc's thresholds. */
const TELLING_BYTES = 31 * 2 ** 20;

let receivedBytes = 0;

/**
 * glibc returns freed memory to the kernel unless it has seen a block of half that size freed, and faulting it in again
 * takes as long as the copying. So a process that receives much frees one such block, which is never touched.
 */
export function allocatePart(length: number): Buffer {
  if (receivedBytes < TELLING_BYTES && (receivedBytes += length) >= TELLING_BYTES)
    Buffer.allocUnsafeSlow(TELLING_BYTES);
  return Buffer.allocUnsafeSlow(length);
}

const spares: WeakRef<ArrayBufferLike>[] = [];
const ours = new WeakSet<ArrayBufferLike>();

function takeSpare(length: number): ArrayBufferLike | undefined {
  for (let reference; (reference = spares.pop());) {
    const spare = reference.deref();
    if (spare && spare.byteLength >= length && spare.byteLength <= 2 * length) return spare;
  }
  return undefined;
}

export function copyOf(bytes: Buffer): Buffer {
  const copy = Buffer.from(takeSpare(bytes.length) ?? Buffer.allocUnsafeSlow(bytes.length).buffer, 0, bytes.length);
  ours.add(copy.buffer);
  copy.set(bytes);
  return copy;
}

/** For parts that nothing will read again. */
export function recycle(parts: Buffer[]): void {
  for (const { buffer } of parts)
    if (ours.delete(buffer) && spares.length < MAX_SPARES) spares.push(new WeakRef(buffer));
}
