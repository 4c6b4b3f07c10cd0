// A payload's bytes refer to its shared buffers by index. The buffers themselves are kept here, under the payload's
// last part, so that they stay alive exactly as long as the payload does.

/** An Error stands for a buffer that the receiver could not map. It is thrown when the payload is decoded. */
export type SharedReference = ArrayBuffer | Error;

const byLastPart = new WeakMap<Buffer, SharedReference[]>();

/** Appends an empty part as the key for `buffers`. The first part cannot be the key, since a codec may replace it. */
export function withSharedBuffers(parts: Buffer[], buffers: SharedReference[]): Buffer[] {
  const lastPart = Buffer.alloc(0);
  parts.push(lastPart);
  byLastPart.set(lastPart, buffers);
  return parts;
}

export function sharedBuffersOf(parts: Buffer[]): SharedReference[] | undefined {
  const lastPart = parts.at(-1);
  return lastPart && byLastPart.get(lastPart);
}
