// Tells whether this process has more private memory than `maxMemoryMb`.
import { ownArena } from '../shared/buffers/arena.js';
import { codeOf } from '../shared/errors.js';
import { memoryOf } from '../shared/system/proc-files.js';

const PAGE_KB = 4;

export interface Meters {
  /** The process's private memory. Exact, but the kernel takes milliseconds to compute it. */
  privateKb(): number;
  /** The part of `privateKb` that lies in shared buffers which other processes hold. Far slower than `privateKb`. */
  borrowedKb?(): number;
  /**
   * A cheap counter that rises with private memory: page faults, plus peak RSS to catch huge pages. It never falls.
   * Infinity if the system does not count page faults.
   */
  growthKb(): number;
}

/** The fallback for `privateKb`. It also counts the pages that are shared with the template. */
function residentKb(): number {
  try {
    return process.memoryUsage.rss() / 1024;
  } catch (error) {
    // Running out of descriptors is temporary, so wait for the next check. Without /proc, only peak RSS is available.
    return codeOf(error) === 'EMFILE' || codeOf(error) === 'ENFILE' ? 0 : process.resourceUsage().maxRSS;
  }
}

export const systemMeters: Meters = {
  privateKb: () => memoryOf('self')?.privateKb ?? residentKb(),
  borrowedKb: () => ownArena().borrowedKb,
  growthKb() {
    // The bundle calls Node's own function, and not the replacement that adds the template's usage in a forked worker.
    const { minorPageFault, maxRSS } = process.resourceUsage();
    return minorPageFault === 0 ? Infinity : minorPageFault * PAGE_KB + maxRSS;
  },
};

export class MemoryGauge {
  readonly #limitKb: number;
  readonly #meters: Meters;
  /** While `growthKb()` is below this, the limit cannot have been reached. */
  #safeUntilKb = 0;
  #growthAtLastCheckKb = 0;

  constructor(limitMb: number, meters: Meters) {
    this.#limitKb = limitMb * 1024;
    this.#meters = meters;
  }

  /** A cheap test of whether the expensive `isOver` is worth calling. */
  mayBeOver(): boolean {
    return this.#meters.growthKb() >= this.#safeUntilKb;
  }

  /**
   * Whether memory grew at all since `isOver`. `mayBeOver` can underestimate growth, because a huge page counts as one
   * small page while RSS is below an earlier peak. This test catches that case.
   */
  hasGrown(): boolean {
    const growthKb = this.#meters.growthKb();
    return growthKb === Infinity || growthKb > this.#growthAtLastCheckKb;
  }

  isOver(): boolean {
    let roomKb = this.#limitKb - this.#meters.privateKb();
    if (roomKb < 0) roomKb += this.#meters.borrowedKb?.() ?? 0;
    this.#growthAtLastCheckKb = this.#meters.growthKb();
    this.#safeUntilKb = this.#growthAtLastCheckKb + roomKb;
    return roomKb < 0;
  }
}
