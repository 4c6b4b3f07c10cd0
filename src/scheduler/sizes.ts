export interface Sizes {
  max: number;
  idle: number;
  maxIdle: number;
  load: number;
  maxJobs: number;
  /** Workers ever started. */
  maxStarts: number;
  startMs: number;
  stopMs: number;
}

const GOLDEN_RATIO = 0.618_033_988_7;

/** Up to a tenth under `maxJobs`, and different for neighbours, so that workers started together do not all end together. */
export function jobLimitFor(id: number, maxJobs: number): number {
  return maxJobs === Infinity ? maxJobs : maxJobs - Math.floor(((((id - 1) * GOLDEN_RATIO) % 1) * maxJobs) / 10);
}

/** `maxIdle` follows `max` if it was not below it. */
export function resized(sizes: Sizes, max: number, idle: number): Sizes {
  const maxIdle = sizes.maxIdle >= sizes.max ? max : Math.min(max, Math.max(idle, sizes.maxIdle));
  return { ...sizes, max, idle, maxIdle };
}
