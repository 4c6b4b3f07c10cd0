// `warmfork/vitest`: a pool for Vitest that forks each test file's process from a warm template.
import type { PoolRunnerInitializer, TestProject } from 'vitest/node';
import { defined } from '../support/errors.js';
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
  const printed = new Set<string>();
  const timings = new Timings();
  let isFirstWorker = true;
  return {
    name: POOL_NAME,
    createPoolWorker(vitestOptions) {
      const { project } = vitestOptions;
      const printOnce = (message: string): void => {
        if (!printed.has(message)) project.vitest.logger.warn(`warmfork: ${message}`);
        printed.add(message);
      };
      const { vitest } = project;
      if (checked.verbose && isFirstWorker)
        vitest.onClose(() => printOnce(timings.describe(vitest.state.getTestModules())));
      isFirstWorker = false;
      let templates = projects.get(project);
      if (!templates)
        vitest.onClose(() => defined(projects.get(project), 'a project that has run a file has templates').close());
      if (!templates?.matches(vitestOptions)) {
        void templates?.close();
        templates = new ProjectTemplates(vitestOptions, checked, printOnce);
        projects.set(project, templates);
      }
      return new WarmforkWorker(vitestOptions, templates, timings);
    },
  };
}
