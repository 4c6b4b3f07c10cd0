export interface Sizes {
  max: number;
  idle: number;
  maxIdle: number;
  load: number;
  maxJobs: number;
  /** The most workers that may be started over the pool's lifetime: 1 for `rpc()`, otherwise Infinity. */
  maxStarts: number;
  startMs: number;
  stopMs: number;
}

const GOLDEN_RATIO = 0.618_033_988_7;

/** Lowers `maxJobs` by up to 10%, by a different amount for each worker, so that workers do not all restart at once. */
export function jobLimitFor(id: number, maxJobs: number): number {
  if (maxJobs === Infinity) return maxJobs;
  // The fractional parts of multiples of the golden ratio are spread evenly between 0 and 1.
  const fraction = ((id - 1) * GOLDEN_RATIO) % 1;
  return maxJobs - Math.floor((fraction * maxJobs) / 10);
}

/** If `maxIdle` was at least `max`, it becomes the new `max`. Otherwise it is clamped between `idle` and `max`. */
export function resized(sizes: Sizes, max: number, idle: number): Sizes {
  const maxIdle = sizes.maxIdle >= sizes.max ? max : Math.min(max, Math.max(idle, sizes.maxIdle));
  return { ...sizes, max, idle, maxIdle };
}
