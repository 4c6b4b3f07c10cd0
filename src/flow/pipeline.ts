import type { Template } from '../index.js';
import { invalidOption } from '../support/errors.js';
import { checkOptions } from '../support/options/check-options.js';
import { parseTarget, targetRule } from '../support/options/target.js';
import { checkTemplate } from '../support/options/template-check.js';
import type { AnyIterable } from '../support/shared.js';
import { Flow, type Run } from './flow.js';
import { checkInput } from './input.js';
import { plan } from './plan.js';
import { checkStage, FLOW_RULES, nameRule, OUTPUT, rulesFor, RUN_RULES } from './stage-options.js';
import type { Action, BatchOptions, FlowOptions, Kind, RunOptions, Stage, StageOptions } from './stage-options.js';

function nameOf(action: unknown): string | undefined {
  if (typeof action === 'function') return action.name || undefined;
  if (!targetRule.accepts(action)) return undefined;
  const target = parseTarget(action);
  return 'global' in target ? target.global : (target.export ?? target.module);
}

/** A chain of stages. Each method returns a new pipeline, and a pipeline can be run many times. */
export class Pipeline<Input = unknown, Output = Input> {
  readonly #template: Template;
  readonly #defaults: FlowOptions;
  readonly #stages: readonly Stage[];

  /** @internal */
  constructor(template: Template, defaults: FlowOptions, stages: readonly Stage[]) {
    this.#template = template;
    this.#defaults = defaults;
    this.#stages = stages;
  }

  /** Passes on what the function returns for each item. */
  map<Next = unknown>(action: Action<Output, Next>, options?: StageOptions): Pipeline<Input, Next> {
    return this.#add('map', action, options);
  }

  /** Passes on each value of the iterable that the function returns, or that a generator yields. */
  flatMap<Next = unknown>(action: Action<Output, AnyIterable<Next>>, options?: StageOptions): Pipeline<Input, Next> {
    return this.#add('flatMap', action, options);
  }

  /** Passes on the items for which the function returns a truthy value. */
  filter(action: Action<Output, unknown>, options?: StageOptions): Pipeline<Input, Output> {
    return this.#add('filter', action, options);
  }

  /** Calls the function for each item and discards the results. Only what `final` returns is passed on. */
  forEach<Next = unknown>(action: Action<Output, unknown>, options?: StageOptions): Pipeline<Input, Next> {
    return this.#add('forEach', action, options);
  }

  /**
   * Calls the function with arrays of `size` items, and passes on what it returns. A returned array is passed on as
   * separate items, and undefined is not passed on.
   */
  batch<Next = unknown>(action: Action<Output[], Next[] | Next | void>, options: BatchOptions): Pipeline<Input, Next> {
    return this.#add('batch', action, options);
  }

  /** Starts a run on any iterable, async iterable, stream or `Queue`. */
  run(input: AnyIterable<Input> & object, options?: RunOptions): Run<Output> {
    const { signal, ...overrides } = checkOptions<RunOptions>(options, RUN_RULES, 'run()');
    const items = checkInput(input);
    const stages = plan(this.#stages, { ...this.#defaults, ...overrides });
    const layout = { template: this.#template, stages, entry: stages[0]?.name ?? OUTPUT, isGraph: false };
    return new Flow(layout).start(items, signal) as Run<Output>;
  }

  #add<Next>(kind: Kind, action: Stage['action'], given: unknown): Pipeline<Input, Next> {
    const options = checkOptions<BatchOptions>(given, { name: nameRule, ...rulesFor(kind) }, `${kind}()`);
    const name = this.#freeName(options.name, nameOf(action) ?? kind);
    const before = this.#stages.map((stage) => (stage === this.#stages.at(-1) ? { ...stage, out: [name] } : stage));
    const stages = [...before, checkStage({ ...options, name, kind, action, out: [OUTPUT] })];
    plan(stages, this.#defaults);
    return new Pipeline(this.#template, this.#defaults, stages);
  }

  #freeName(chosen: string | undefined, fallback: string): string {
    const isTaken = (name: string): boolean => name === OUTPUT || this.#stages.some((stage) => stage.name === name);
    if (chosen !== undefined && isTaken(chosen)) throw invalidOption(`The name "${chosen}" is taken. Choose another.`);
    let name = chosen ?? fallback;
    for (let number = 2; isTaken(name); number++) name = `${fallback} ${number}`;
    return name;
  }
}

/** Begins a chain of stages whose workers come from `template`. `options` are defaults for every stage. */
export function pipeline<Input = unknown>(template: Template, options?: FlowOptions): Pipeline<Input> {
  return new Pipeline(checkTemplate(template, 'pipeline()'), checkOptions(options, FLOW_RULES, 'pipeline()'), []);
}
