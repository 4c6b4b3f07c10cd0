// Tells whether this process has more private memory than `maxMemoryMb`.
import { codeOf } from '../shared/errors.js';
import { memoryOf } from '../shared/system/proc-files.js';

const PAGE_KB = 4;

// Taken now, because a template replaces it with one that adds what the template has used.
const resourceUsage = process.resourceUsage.bind(process);
const residentBytes = process.memoryUsage.rss.bind(process);

export interface Meters {
  /** Exact, but it takes the kernel milliseconds. */
  privateKb(): number;
  /**
   * Cheap, and only ever rising: private memory grows by page faults, or else in huge pages, which show in the peak.
   * Infinity where the system does not count page faults.
   */
  growthKb(): number;
}

/** Also counts the pages that are shared with the template. */
function residentKb(): number {
  try {
    return residentBytes() / 1024;
  } catch (error) {
    // A shortage of descriptors passes, and the next look will tell. Without /proc only the peak is ever known.
    return codeOf(error) === 'EMFILE' || codeOf(error) === 'ENFILE' ? 0 : resourceUsage().maxRSS;
  }
}

export const systemMeters: Meters = {
  privateKb: () => memoryOf('self')?.privateKb ?? residentKb(),
  growthKb() {
    const { minorPageFault, maxRSS } = resourceUsage();
    return minorPageFault === 0 ? Infinity : minorPageFault * PAGE_KB + maxRSS;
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
    const growthKb = this.#meters.growthKb();
    return growthKb === Infinity || growthKb > this.#growthAtLookKb;
  }

  isOver(): boolean {
    const roomKb = this.#limitKb - this.#meters.privateKb();
    this.#growthAtLookKb = this.#meters.growthKb();
    this.#safeUntilKb = this.#growthAtLookKb + roomKb;
    return roomKb < 0;
  }
}
