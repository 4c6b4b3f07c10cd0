// Tells whether this process has more private memory than `maxMemoryMb`.
import { readFileSync } from 'node:fs';

const PAGE_KB = 4;

// Taken now, because a template replaces it with one that adds what the template has used.
const resourceUsage = process.resourceUsage.bind(process);

export interface Meters {
  /** Exact, but it takes the kernel milliseconds. */
  privateKb(): number;
  /** Cheap, and only ever rising: private memory grows by page faults, or else in huge pages, which show in the peak. */
  growthKb(): number;
}

/** Undefined outside Linux, and when descriptors have run out. */
export function privateKbOf(pid: number | 'self'): number | undefined {
  try {
    const fields = readFileSync(`/proc/${pid}/smaps_rollup`, 'latin1').matchAll(/^(?:Private_Dirty|SwapPss): +(\d+)/gm);
    return [...fields].reduce((sum, [, size]) => sum + Number(size), 0);
  } catch {
    return undefined;
  }
}

export const systemMeters: Meters = {
  // Elsewhere nothing is forked, so little is shared. On Linux descriptors have run out, and `rss` would throw too.
  privateKb: () => privateKbOf('self') ?? (process.platform === 'linux' ? 0 : process.memoryUsage.rss() / 1024),
  growthKb() {
    const { minorPageFault, maxRSS } = resourceUsage();
    return minorPageFault * PAGE_KB + maxRSS;
  },
};

export class MemoryGauge {
  readonly #limitKb: number;
  readonly #meters: Meters;
  /** The growth under which the limit cannot have been reached. */
  #safeUntilKb = 0;
  #growthAtLookKb = 0;

  constructor(limitMb: number, meters: Meters) {
    this.#limitKb = limitMb * 1024;
    this.#meters = meters;
  }

  /** Cheap while the limit is far away. */
  mayBeOver(): boolean {
    return this.#meters.growthKb() >= this.#safeUntilKb;
  }

  /** Huge pages under an earlier peak slip past `mayBeOver`, but not past this. */
  hasGrown(): boolean {
    return this.#meters.growthKb() > this.#growthAtLookKb;
  }

  isOver(): boolean {
    const roomKb = this.#limitKb - this.#meters.privateKb();
    this.#growthAtLookKb = this.#meters.growthKb();
    this.#safeUntilKb = this.#growthAtLookKb + roomKb;
    return roomKb < 0;
  }
}
