// What users say about stages, and the checks that need no other stage.
import type { PoolOptions, Target } from '../index.js';
import { invalidOption } from '../support/errors.js';
import { show } from '../support/inspect-values.js';
import {
  callback,
  count,
  finiteCount,
  milliseconds,
  oneOf,
  pickRules,
  signalRule,
} from '../support/options/check-options.js';
import type { Rule, Rules } from '../support/options/check-options.js';
import { POOL_RULES } from '../support/options/pool-options.js';
import { targetRule } from '../support/options/target.js';
import type { StageError } from './stage-error.js';

/** They go to the stage's pool, and mean nothing for a function in the parent. */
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
  /** What `parent.enqueue` is in a graph's worker. */
  enqueue(this: void, block: string, ...items: unknown[]): Promise<void>;
}

/** A target, which runs in workers, or a function, which runs in the parent. */
export type Action<Item, Result> = Target | ((item: Item, context: StageContext) => Result | PromiseLike<Result>);

/** Of the same kind as the stage's own action. */
export type Hook = Target | (() => unknown);

interface Cascading extends Pick<PoolOptions, (typeof PASSED_TO_POOL)[number]> {
  /** How many workers the stage may have; in the parent, how many calls may be unfinished. Defaults to 1. */
  parallel?: number | 'cpus';
  /** How many items a stage works on or holds before it holds up the stage before. Defaults to 16 × `parallel`; for batches, 2 ×. */
  window?: number;
  /** Whether results keep the order of their items. Defaults to true. */
  ordered?: boolean;
  /** Awaited in each worker before its first item. */
  init?: Hook;
  /** Awaited in each worker after its last item. What it returns is collected in `doneResults`. */
  done?: Hook;
  /** `'stop'`, the default, ends the run at a failing item. A function is told of it, and the item is skipped unless that throws. */
  onError?: 'stop' | ((error: StageError) => unknown);
}

/** The options of a pipeline or a graph. All but `maxWorkers` are defaults for its stages. */
export interface FlowOptions extends Cascading {
  /** Most workers of all stages together. Each stage of workers needs one. */
  maxWorkers?: number;
}

/** The options of one run, which override those of the pipeline or graph. */
export interface RunOptions extends FlowOptions {
  /** Stops every worker, and ends the run with `ABORT_ERR`. */
  signal?: AbortSignal;
}

/** The options of one stage. */
export interface StageOptions extends Cascading {
  /** For errors and `doneResults`. Defaults to the function's name. */
  name?: string;
  /** For a reducer: a `done` whose results are also passed on. An array is many items, and undefined is none. */
  final?: Hook;
  /** Awaited in the parent when the stage has ended, with its `doneResults`. */
  onEnd?(this: void, doneResults: unknown[]): unknown;
}

/** The options of a `batch` stage. */
export interface BatchOptions extends StageOptions {
  /** How many items make a batch. Only when no more can come does it get fewer. */
  size: number;
  /** A batch that is not full goes anyway this long after its first item came. */
  waitMs?: number;
}

export const KINDS = ['map', 'flatMap', 'filter', 'forEach', 'batch'] as const;
export type Kind = (typeof KINDS)[number];

export interface Stage extends Partial<BatchOptions> {
  name: string;
  kind: Kind;
  action: Action<never, unknown>;
  /** Where its results go. */
  out: readonly string[];
}

/** In `out`: the run's own results. */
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

const CASCADING_RULES: Rules<Cascading> = {
  parallel: workerCount,
  window: count(1),
  ordered: oneOf(true, false),
  init: actionRule,
  done: actionRule,
  onError: { accepts: (value) => value === 'stop' || typeof value === 'function', expected: "'stop' or a function" },
  ...pickRules(POOL_RULES, PASSED_TO_POOL),
};

export const FLOW_RULES: Rules<FlowOptions> = { ...CASCADING_RULES, maxWorkers: count(0) };
export const RUN_RULES: Rules<RunOptions> = { ...FLOW_RULES, signal: signalRule };

export function rulesFor(kind: Kind): Rules<Omit<BatchOptions, 'name'>> {
  const ofBatch = { size: finiteCount(1), waitMs: milliseconds };
  const rules = { ...CASCADING_RULES, final: actionRule, onEnd: callback, ...(kind === 'batch' && ofBatch) };
  return rules as Rules<Omit<BatchOptions, 'name'>>;
}

export const runsInParent = (action: unknown): boolean => typeof action === 'function';

export function checkStage(stage: Stage): Stage {
  const refuse = (problem: string): never => {
    throw invalidOption(`Stage "${stage.name}" ${problem}.`);
  };
  if (!actionRule.accepts(stage.action)) refuse(`needs ${actionRule.expected}, not ${show(stage.action)}`);
  if (stage.kind === 'batch' && stage.size === undefined) refuse('is a batch, and needs a `size`');
  if (stage.done && stage.final) refuse('has both `done` and `final`. Give `final` alone: it is a `done` too');
  const isInParent = runsInParent(stage.action);
  const [place, kind] = isInParent ? ['the parent', 'a function'] : ['workers', 'a target'];
  for (const name of ['init', 'done', 'final'] as const) {
    if (stage[name] && runsInParent(stage[name]) !== isInParent)
      refuse(`runs in ${place}, so its \`${name}\` must be ${kind}`);
  }
  const useless = isInParent && PASSED_TO_POOL.find((name) => stage[name] !== undefined);
  if (useless) refuse(`runs in the parent, where \`${useless}\` means nothing. Name its function as a target`);
  return stage;
}

/** A default `init` or `done` reaches only the stages of its own kind. */
export function withDefaults(stage: Stage, defaults: FlowOptions): Stage {
  const fitting = (hook: Hook | undefined): Hook | undefined =>
    runsInParent(hook) === runsInParent(stage.action) ? hook : undefined;
  return { ...defaults, init: fitting(defaults.init), done: fitting(defaults.done), ...stage };
}
