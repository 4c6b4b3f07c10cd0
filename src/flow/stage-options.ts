// The options of stages, and the checks that apply to one stage at a time.
import type { PoolOptions, Target } from '../index.js';
import { invalidOption } from '../support/errors.js';
import { show } from '../support/inspect-values.js';
import { callback, count, finiteCount, milliseconds, oneOf } from '../support/options/check-options.js';
import { pickRules, signalRule, type Rule, type Rules } from '../support/options/check-options.js';
import { POOL_RULES } from '../support/options/pool-options.js';
import { targetRule } from '../support/options/target.js';
import type { StageError } from './stage-error.js';

/** Options that are passed on to the stage's pool. They do not apply to a function that runs in the parent. */
export const PASSED_TO_POOL = [
  'timeoutMs',
  'retries',
  'graceMs',
  'maxJobs',
  'maxMemoryMb',
  'maxMessageBytes',
  'serializer',
  'expose',
  'onEvent',
] as const;

/** The second argument of a function that runs in the parent. */
export interface StageContext {
  /** Fires when the run stops early. */
  signal: AbortSignal;
  /** Sends items to a block of the graph, as `parent.enqueue` does in a worker. */
  enqueue(this: void, block: string, ...items: unknown[]): Promise<void>;
}

/** A target, which runs in workers, or a function, which runs in the parent. */
export type Action<Item, Result> = Target | ((item: Item, context: StageContext) => Result | PromiseLike<Result>);

/** A target if the stage runs in workers, or a function if the stage runs in the parent. */
export type Hook = Target | (() => unknown);

interface InheritedOptions extends Pick<PoolOptions, (typeof PASSED_TO_POOL)[number]> {
  /** The stage's maximum number of workers, or of concurrent calls if it runs in the parent. Defaults to 1. */
  parallel?: number | 'cpus';
  /**
   * How many items the stage may work on or hold before the previous stage has to wait. Defaults to 16 × `parallel`, or
   * to 2 × `parallel` batches for a `batch` stage.
   */
  window?: number;
  /** Whether results keep the order of their items. Defaults to true. */
  ordered?: boolean;
  /** Awaited in each worker before its first item. */
  init?: Hook;
  /** Awaited in each worker after its last item. What it returns is collected in `doneResults`. */
  done?: Hook;
  /**
   * `'stop'`, the default, ends the run when an item fails. A function is called with the error instead, and the item
   * is skipped. If that function throws, the run ends.
   */
  onError?: 'stop' | ((error: StageError) => unknown);
}

/** The options of a pipeline or a graph. All but `maxWorkers` are defaults for its stages. */
export interface FlowOptions extends InheritedOptions {
  /** The maximum number of workers across all stages. Each stage that runs in workers needs at least one. */
  maxWorkers?: number;
}

/** The options of one run, which override those of the pipeline or graph. */
export interface RunOptions extends FlowOptions {
  /** Stops every worker, and ends the run with `ABORT_ERR`. */
  signal?: AbortSignal;
}

/** The options of one stage. */
export interface StageOptions extends InheritedOptions {
  /** Identifies the stage in errors and in `doneResults`. Defaults to the function's name. */
  name?: string;
  /**
   * For a reducer: like `done`, but the result is also passed on to the next stage. An array is passed on as separate
   * items, and undefined is not passed on.
   */
  final?: Hook;
  /** Awaited in the parent when the stage has ended, with its `doneResults`. */
  onEnd?(this: void, doneResults: unknown[]): unknown;
}

/** The options of a `batch` stage. */
export interface BatchOptions extends StageOptions {
  /** How many items make a batch. A smaller batch is sent only when no more items can arrive, or after `waitMs`. */
  size: number;
  /** Sends an incomplete batch this long after its first item arrived. */
  waitMs?: number;
}

export const KINDS = ['map', 'flatMap', 'filter', 'forEach', 'batch'] as const;
export type Kind = (typeof KINDS)[number];

export interface Stage extends Partial<BatchOptions> {
  name: string;
  kind: Kind;
  action: Action<never, unknown>;
  /** The names of the stages that receive this stage's results. */
  out: readonly string[];
}

/** The name that stands for the run's results in `out`. */
export const OUTPUT = 'output';

export const actionRule: Rule = {
  accepts: (value) => typeof value === 'function' || targetRule.accepts(value),
  expected: `a function to run in the parent, or ${targetRule.expected}`,
};

export const nameRule: Rule = { accepts: (value) => typeof value === 'string' && value !== '', expected: 'a name' };

export const workerCount: Rule = {
  accepts: (value) => value === 'cpus' || finiteCount(1).accepts(value),
  expected: "a whole number from 1, or 'cpus'",
};

const INHERITED_RULES: Rules<InheritedOptions> = {
  parallel: workerCount,
  window: count(1),
  ordered: oneOf(true, false),
  init: actionRule,
  done: actionRule,
  onError: { accepts: (value) => value === 'stop' || typeof value === 'function', expected: "'stop' or a function" },
  ...pickRules(POOL_RULES, PASSED_TO_POOL),
};

export const FLOW_RULES: Rules<FlowOptions> = { ...INHERITED_RULES, maxWorkers: count(0) };
export const RUN_RULES: Rules<RunOptions> = { ...FLOW_RULES, signal: signalRule };

export function rulesFor(kind: Kind): Rules<Omit<BatchOptions, 'name'>> {
  const batchRules = { size: finiteCount(1), waitMs: milliseconds };
  const rules = { ...INHERITED_RULES, final: actionRule, onEnd: callback, ...(kind === 'batch' && batchRules) };
  return rules as Rules<Omit<BatchOptions, 'name'>>;
}

export const runsInParent = (action: unknown): boolean => typeof action === 'function';

export function checkStage({ action, ...stage }: Omit<Stage, 'action'> & Partial<Pick<Stage, 'action'>>): Stage {
  const refuse = (problem: string): never => {
    throw invalidOption(`Stage "${stage.name}" ${problem}.`);
  };
  if (action === undefined || !actionRule.accepts(action))
    return refuse(`needs ${actionRule.expected}, not ${show(action)}`);
  if (stage.kind === 'batch' && stage.size === undefined) refuse('is a batch, and needs a `size`');
  if (stage.done && stage.final) refuse('has both `done` and `final`. Give `final` alone: it is a `done` too');
  const isInParent = runsInParent(action);
  const [place, kind] = isInParent ? ['the parent', 'a function'] : ['workers', 'a target'];
  for (const name of ['init', 'done', 'final'] as const) {
    if (stage[name] && runsInParent(stage[name]) !== isInParent)
      refuse(`runs in ${place}, so its \`${name}\` must be ${kind}`);
  }
  const useless = isInParent && PASSED_TO_POOL.find((name) => stage[name] !== undefined);
  if (useless) refuse(`runs in the parent, where \`${useless}\` means nothing. Name its function as a target`);
  return { ...stage, action };
}

/** A default `init` or `done` applies only where it can run: a function in parent stages, a target in worker stages. */
export function withDefaults(stage: Stage, defaults: FlowOptions): Stage {
  const fitting = (hook: Hook | undefined): Hook | undefined =>
    runsInParent(hook) === runsInParent(stage.action) ? hook : undefined;
  return { ...defaults, init: fitting(defaults.init), done: fitting(defaults.done), ...stage };
}
