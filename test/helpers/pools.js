/** The workers that have a job to do, or will have: not those that are on their way out. */
export const liveWorkers = (pool) =>
  pool.stats().workers.filter(({ state }) => state === 'ready' || state === 'starting');
