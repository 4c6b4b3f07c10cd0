import type { Target, Template } from '../index.js';
import { invalidOption } from '../support/errors.js';
import { isRecord, show } from '../support/inspect-values.js';
import { checkOptions, type Rule, type Rules } from '../support/options/check-options.js';
import { checkTemplate } from '../support/options/template-check.js';
import type { AnyIterable } from '../support/shared.js';
import { Flow, type Run } from './flow.js';
import { checkInput } from './input.js';
import { plan, unknownBlock } from './plan.js';
import { Queue } from './queue.js';
import { actionRule, checkStage, FLOW_RULES, KINDS, nameRule, OUTPUT, rulesFor, RUN_RULES } from './stage-options.js';
import type { BatchOptions, FlowOptions, Kind, RunOptions, Stage, StageContext } from './stage-options.js';

/** Declared as a method, whose parameters are bivariant, so that a block's function may declare its item type. */
type BlockFunction = { act(item: unknown, context: StageContext): unknown }['act'];

/** A stage of a graph. Give its function as exactly one of `map`, `flatMap`, `filter`, `forEach` and `batch`. */
export interface Block extends Partial<Omit<BatchOptions, 'name'> & Record<Kind, Target | BlockFunction>> {
  /** The names of the blocks that receive each result. The default, `'output'`, means the results of the run. */
  out?: string | readonly string[];
}

/** The options of `graph`. */
export interface GraphOptions extends FlowOptions {
  /** The block that gets the input. Defaults to the first. */
  input?: string;
}

/** A run of a graph. */
export interface GraphRun<Value = unknown> extends Run<Value> {
  /** Sends items to any block. It ignores backpressure, so it is safe to call while reading the run's results. */
  enqueue(this: void, block: string, ...items: unknown[]): void;
  /** For a run without an input: lets the run end once all enqueued items have been processed. */
  end(this: void): void;
}

/** A set of connected blocks. A graph can be run many times. */
export interface Graph {
  /** Starts a run on an iterable, stream or `Queue`. Without an input, it takes enqueued items until `end()`. */
  run<Value = unknown>(this: void, input?: AnyIterable & object, options?: RunOptions): GraphRun<Value>;
}

const outRule: Rule = {
  accepts: (value) => [value].flat().every((name) => nameRule.accepts(name)),
  expected: "a block's name, or an array of them",
};

function toStage(name: string, block: unknown): Stage {
  if (name === OUTPUT) throw invalidOption(`No block can be named "${OUTPUT}", which stands for the run's results.`);
  const [kind, other] = KINDS.filter((one) => isRecord(block) && block[one] !== undefined);
  if (!kind || other) throw invalidOption(`The block "${name}" must have exactly one of ${KINDS.join(', ')}.`);
  const rules = { ...rulesFor(kind), ...Object.fromEntries(KINDS.map((one) => [one, actionRule])), out: outRule };
  const options = checkOptions<Block>(block, rules as Rules<Block>, `The block "${name}"`);
  return checkStage({ ...options, name, kind, action: options[kind], out: [options.out ?? OUTPUT].flat() });
}

/** Connects blocks, with fan-out, fan-in and loops. Workers can feed any block: `parent.enqueue(block, ...items)`. */
export function graph(template: Template, blocks: Record<string, Block>, options?: GraphOptions): Graph {
  checkTemplate(template, 'graph()');
  const declared = isRecord(blocks) ? Object.entries(blocks).map(([name, block]) => toStage(name, block)) : [];
  const [first] = declared;
  if (!first) throw invalidOption(`graph() takes an object of blocks by name, not ${show(blocks)}.`);
  const rules = { ...FLOW_RULES, input: nameRule };
  const { input: entry = first.name, ...defaults } = checkOptions<GraphOptions>(options, rules, 'graph()');
  if (!Object.hasOwn(blocks, entry)) throw unknownBlock(entry, '`input`', declared);
  const entryFirst = declared.toSorted((a, b) => Number(b.name === entry) - Number(a.name === entry));
  plan(entryFirst, defaults);

  return {
    run<Value>(input?: unknown, runOptions?: unknown) {
      const { signal, ...overrides } = checkOptions<RunOptions>(runOptions, RUN_RULES, 'run()');
      const emptyInput = new Queue();
      const items = input === undefined ? emptyInput : checkInput(input);
      const stages = plan(entryFirst, { ...defaults, ...overrides });
      const flow = new Flow({ template, stages, entry, isGraph: true });
      return Object.assign(flow.start(items, signal) as Run<Value>, {
        enqueue: (block: string, ...enqueued: unknown[]) => void flow.enqueue(Infinity, block, enqueued),
        end: () => emptyInput.end(),
      });
    },
  };
}
