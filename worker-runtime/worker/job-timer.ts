// How long a worker's latest jobs took, in a frame's id. The parent's own clock would also count waiting for a core.

const MAX_COUNT = 16;
const REPORT_FROM_MS = 0.5;
const MAX_MICROSECONDS = 2 ** 24 - 1;

export class JobTimer {
  #count = 0;
  #totalMs = 0;

  /** Returns an id to send, if it is time for one. */
  record(ms: number, isLastInHand: boolean): number | undefined {
    const count = ++this.#count;
    const totalMs = (this.#totalMs += ms);
    if (count < MAX_COUNT && totalMs < REPORT_FROM_MS && !isLastInHand) return undefined;
    this.#count = this.#totalMs = 0;
    return Math.min(Math.round(totalMs * 1000), MAX_MICROSECONDS) * 256 + count;
  }
}

export function readPace(id: number): { count: number; meanMs: number } {
  const count = id & 0xff || 1;
  return { count, meanMs: (id >>> 8) / 1000 / count };
}
