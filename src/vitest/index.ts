// `warmfork/vitest`: a pool for Vitest that forks each test file's process from a warm template.
import type { PoolRunnerInitializer, TestProject } from 'vitest/node';
import { checkOptions, oneOf, type Rule } from '../support/options/check-options.js';
import { POOL_NAME, WarmforkWorker } from './pool-worker.js';
import { ProjectTemplates, type WarmforkPoolOptions } from './project-templates.js';
import { Timings } from './timings.js';
import { refuseVitestWithoutPoolApi } from './versions.js';

export type { WarmforkPoolOptions };

const packageNames: Rule = {
  accepts: (value) => Array.isArray(value) && value.every((name) => typeof name === 'string' && name !== ''),
  expected: 'an array of package names',
};

/** Makes the value for Vitest's `test.pool`. Each file still runs in a process of its own, as under `forks`. */
export function warmforkPool(options?: WarmforkPoolOptions): PoolRunnerInitializer {
  const rules = { preload: packageNames, exclude: packageNames, verbose: oneOf(true, false) };
  const checked = checkOptions<WarmforkPoolOptions>(options, rules, 'warmforkPool()');
  refuseVitestWithoutPoolApi();
  const projects = new WeakMap<TestProject, ProjectTemplates>();
  const said = new Set<string>();
  let timings: Timings | undefined;
  return {
    name: POOL_NAME,
    createPoolWorker(pool) {
      const { project } = pool;
      const say = (message: string): void => {
        if (!said.has(message)) project.vitest.logger.warn(`warmfork: ${message}`);
        said.add(message);
      };
      const { vitest } = project;
      if (checked.verbose && !timings) vitest.onClose(() => say(timings!.describe(vitest.state.getTestModules())));
      timings ??= new Timings();
      const known = projects.get(project);
      if (!known) project.vitest.onClose(() => projects.get(project)!.close());
      if (!known?.matches(pool)) {
        void known?.close();
        projects.set(project, new ProjectTemplates(pool, checked, say));
      }
      return new WarmforkWorker(pool, projects.get(project)!, timings);
    },
  };
}
