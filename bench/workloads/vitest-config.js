/** Both generated suites have this many. */
export const TESTS_PER_FILE = 3;

/** The text of a config that takes its pool and its number of workers from the environment. */
export const vitestConfig = (options) => `
import { warmforkPool } from 'warmfork/vitest';

const { POOL, WORKERS } = process.env;
export default {
  cacheDir: '.cache',
  test: {
    pool: POOL === 'warmfork' ? warmforkPool() : POOL,
    maxWorkers: Number(WORKERS),
    globals: true,
    cache: false,
    ...${JSON.stringify(options)},
  },
};`;
