// One run of a pipeline or graph: feeds in the input, routes results, and ends each stage once no work is left.
import { addAbortListener } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Results, Template } from '../index.js';
import { toResults } from '../support/calls/results.js';
import { abortError, defined, invalidOption } from '../support/errors.js';
import type { AnyIterable } from '../support/shared.js';
import { Waiters } from '../support/waiters.js';
import { openInput, type Input } from './input.js';
import { unknownBlock, type PlannedStage } from './plan.js';
import { Queue } from './queue.js';
import { parentExecutor, poolExecutor, type DoneListener } from './stage-executor.js';
import { OUTPUT, runsInParent } from './stage-options.js';
import { StageRunner } from './stage-runner.js';

/** The results of a run. The run pauses while they are not read, and leaving the loop early stops every worker. */
export interface Run<Value = unknown> extends Results<Value> {
  /** Runs to the end, and discards the results. */
  drain(this: void): Promise<void>;
  /** For each stage name, what its `done` or `final` returned in each worker. Complete once the run has ended. */
  readonly doneResults: Record<string, unknown[]>;
}

export interface Layout {
  template: Template;
  stages: PlannedStage[];
  /** The name of the stage that receives the input. */
  entry: string;
  /** Whether workers get `parent.enqueue`. */
  isGraph: boolean;
}

/** How many results may wait unread before backpressure applies. */
const OUTPUT_LIMIT = 16;

/**
 * Yield to the event loop after this many items. Stages in the parent run on microtasks, and would otherwise starve
 * timers, signals and workers' results.
 */
const ITEMS_PER_TURN = 1024;

export class Flow {
  readonly #layout: Layout;
  readonly #runners: StageRunner[] = [];
  readonly #stagesByName = new Map<string, { index: number; runner: StageRunner }>();
  readonly #output = new Queue({ limit: OUTPUT_LIMIT });
  readonly #stopping = new AbortController();
  readonly #idle = new Waiters();
  /** Undefined once the input is exhausted, since it then needs no closing. */
  #input: Input | undefined;
  /** How many of the promises given to `#track` have not settled. */
  #unfinished = 0;
  #itemsThisTurn = 0;
  #nextTurn: Promise<void> | undefined;
  #failure: { error: unknown } | undefined;
  #stopped: Promise<unknown> | undefined;

  constructor(layout: Layout) {
    this.#layout = layout;
    try {
      for (const [index, stage] of layout.stages.entries()) {
        const runner = this.#open(stage, index);
        this.#runners.push(runner);
        this.#stagesByName.set(stage.name, { index, runner });
      }
    } catch (error) {
      void this.#stop();
      throw error;
    }
  }

  start(input: AnyIterable, signal: AbortSignal | undefined): Run {
    const abort = (aborted: AbortSignal): void => this.#fail(abortError(aborted, 'run'));
    const watch = signal && !signal.aborted ? addAbortListener(signal, () => abort(signal)) : undefined;
    this.#stopping.signal.addEventListener('abort', () => watch?.[Symbol.dispose]());
    this.#runToEnd(input).catch((error: unknown) => this.#fail(error));
    if (signal?.aborted) abort(signal);

    const results = toResults(this.#results(), () => this.#stop());
    const drain = async (): Promise<void> => {
      while (!(await results.next()).done);
    };
    const doneResults = Object.fromEntries(this.#runners.map((runner) => [runner.stage.name, runner.doneResults]));
    return Object.assign(results, { drain, doneResults });
  }

  /** `from` is the sender's index. A stage waits for room only in a later stage, so that loops cannot deadlock. */
  enqueue(from: number, block: string, items: unknown[]): Promise<unknown> {
    if (block !== OUTPUT && !this.#stagesByName.has(block)) throw unknownBlock(block, 'enqueue()', this.#layout.stages);
    if (this.#stopped) throw invalidOption('The run is over, and takes no more items.');
    // Wait for room only after the last item, since the earlier items are ahead of it in the same queue. A `from` of
    // Infinity skips the wait.
    const last = items.length - 1;
    const waits = items.map((item, index) => this.#send(index === last ? from : Infinity, block, item, undefined));
    return Promise.resolve(waits[last]);
  }

  #open(stage: PlannedStage, index: number): StageRunner {
    const { signal } = this.#stopping;
    const { template, isGraph } = this.#layout;
    const enqueue = async (block: string, ...items: unknown[]): Promise<void> => {
      await this.enqueue(index, block, items);
    };
    const createExecutor = (listener: DoneListener) =>
      runsInParent(stage.action)
        ? parentExecutor(stage, { signal, enqueue }, listener)
        : poolExecutor(template, stage, isGraph ? { enqueue } : undefined, listener);
    const { out } = stage;
    const onlyBlock = out.length === 1 ? out[0] : undefined;
    const pass = (item: unknown, inputIndex: number | undefined): Promise<unknown> | undefined =>
      onlyBlock !== undefined
        ? this.#send(index, onlyBlock, item, inputIndex)
        : Promise.all(out.flatMap((block) => this.#send(index, block, item, inputIndex) ?? []));
    return new StageRunner(stage, createExecutor, {
      signal,
      pass,
      yieldIfDue: () => this.#yieldIfDue(),
      track: (work) => this.#track(work),
    });
  }

  #send(from: number, block: string, item: unknown, inputIndex: number | undefined): Promise<void> | undefined {
    if (this.#stopped) return undefined;
    if (block === OUTPUT) return this.#output.tryEnqueue(item) ? undefined : this.#output.enqueue(item);
    const { index, runner } = defined(this.#stagesByName.get(block), 'a block name is checked before an item is sent');
    runner.accept(item, inputIndex);
    return index > from ? runner.room() : undefined;
  }

  async #track(work: Promise<unknown>): Promise<void> {
    this.#unfinished++;
    try {
      await work;
    } catch (error) {
      this.#fail(error);
    }
    if (--this.#unfinished === 0) this.#idle.resolve();
  }

  async #runToEnd(input: AnyIterable): Promise<void> {
    await this.#feed(input);
    for (const runner of this.#runners) {
      // End the stage in the same tick in which the run is found idle, or a new item could arrive in between.
      while (this.#isBusy(runner)) await this.#idle.wait();
      if (this.#stopped) return;
      await runner.end();
      await this.#untilIdle();
      if (!this.#stopped) await runner.callOnEnd();
    }
    this.#output.end();
  }

  /**
   * Whether work remains before the stage `next` can end. As a side effect, if no item is in progress, this starts a
   * partly filled batch, which then counts as remaining work.
   */
  #isBusy(next: StageRunner): boolean {
    if (this.#stopped) return false;
    // In a graph, any stage's batch may send items to `next`, so all are flushed. In a pipeline only the batch of
    // `next` is flushed, because later stages' batches can still fill up.
    const feeders = this.#layout.isGraph ? this.#runners : [next];
    return this.#unfinished > 0 || feeders.some((runner) => runner.flushBatch());
  }

  async #untilIdle(): Promise<void> {
    while (this.#unfinished > 0 && !this.#stopped) await this.#idle.wait();
  }

  async #feed(items: AnyIterable): Promise<void> {
    const input = (this.#input = openInput(items));
    // Let `run()` return first, because the input may be a generator that uses the returned object.
    await Promise.resolve();
    for (let index = 0; !this.#stopped; index++) {
      const { done, value } = await input.next();
      if (done) break;
      await (this.#send(-1, this.#layout.entry, value, index) ?? this.#yieldIfDue());
    }
    this.#input = undefined;
  }

  #yieldIfDue(): Promise<void> | undefined {
    if (++this.#itemsThisTurn < ITEMS_PER_TURN) return undefined;
    return (this.#nextTurn ??= nextTurn().then(() => {
      this.#itemsThisTurn = 0;
      this.#nextTurn = undefined;
    }));
  }

  async *#results(): AsyncGenerator<unknown, undefined> {
    try {
      for await (const value of this.#output) {
        if (this.#stopped) break;
        yield value;
      }
      if (this.#failure) throw this.#failure.error;
    } finally {
      await this.#stop();
    }
  }

  #fail(error: unknown): void {
    if (this.#stopped) return;
    this.#failure = { error };
    void this.#stop();
  }

  #stop(): Promise<unknown> {
    if (this.#stopped) return this.#stopped;
    this.#stopped = Promise.all([this.#input?.close(), ...this.#runners.map((runner) => runner.destroy())]);
    this.#stopping.abort();
    this.#output.end();
    while (this.#output.tryDequeue(Infinity).length > 0);
    this.#idle.resolve();
    return this.#stopped;
  }
}
