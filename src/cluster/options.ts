import { TEMPLATE_RULES, texts, type TemplateOptions } from '../launch/template-options.js';
import { callback, finiteCount, milliseconds, oneOf, pickRules, type Rules } from '../support/options/check-options.js';
import { POOL_RULES } from '../support/options/pool-options.js';

const OF_TEMPLATE = ['argv', 'cwd', 'env', 'execArgv', 'launch', 'readyTimeoutMs', 'silenceCautions'] as const;

export const DEFAULT_GRACE_MS = 30_000;

/** The options of `start`. Those that it has in common with `template` mean the same. */
export interface ClusterOptions extends Pick<TemplateOptions, (typeof OF_TEMPLATE)[number]> {
  /** How many workers to run. Defaults to the number of CPUs that this process's affinity and cgroup allow. */
  workers?: number;
  /** Modules to evaluate once in the template, so that workers share what those build. Files are relative to `cwd`. */
  preload?: readonly string[];
  /** Makes a worker count as ready when it calls `process.send('ready')`, and not when it listens. */
  waitReady?: boolean;
  /** How long a worker has to finish its requests and exit, before SIGKILL. Defaults to 30000. */
  graceMs?: number;
  /** A worker whose private memory exceeds this is replaced. Memory shared with the template does not count. */
  maxMemoryMb?: number;
  /** As the template's option. By default a pipe gets whole lines, and a terminal or a file is inherited. */
  stdio?: 'inherit' | 'lines';
  /** Receives each notice, such as that a worker has crashed or why workers are spawned. By default they go to stderr. */
  log?(this: void, notice: string): void;
}

export const CLUSTER_RULES: Rules<ClusterOptions> = {
  workers: finiteCount(1),
  preload: texts,
  waitReady: oneOf(true, false),
  graceMs: milliseconds,
  maxMemoryMb: POOL_RULES.maxMemoryMb,
  ...pickRules(TEMPLATE_RULES, OF_TEMPLATE),
  stdio: oneOf('inherit', 'lines'),
  log: callback,
};
