// One run of a pipeline or a graph: feeds the input in, routes results, and ends the stages when they have run dry.
import { addAbortListener } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Results, Template } from '../index.js';
import { toResults } from '../support/calls/results.js';
import { abortError, invalidOption } from '../support/errors.js';
import type { AnyIterable } from '../support/shared.js';
import { Waiters } from '../support/waiters.js';
import { openInput, type Input } from './input.js';
import { unknownBlock, type PlannedStage } from './plan.js';
import { Queue } from './queue.js';
import { parentExecutor, poolExecutor, type DoneListener } from './stage-executor.js';
import { OUTPUT, runsInParent } from './stage-options.js';
import { StageRunner } from './stage-runner.js';

/** The results of a run. It is held up while they are not read, and leaving the loop early stops every worker. */
export interface Run<Value = unknown> extends Results<Value> {
  /** Runs to the end, and discards the results. */
  drain(this: void): Promise<void>;
  /** By the name of each stage: what its `done` or `final` returned in each worker. Complete when the run is. */
  readonly doneResults: Record<string, unknown[]>;
}

export interface Layout {
  template: Template;
  stages: PlannedStage[];
  /** Where the input goes. */
  entry: string;
  /** Whether workers get `parent.enqueue`. */
  isGraph: boolean;
}

/** Results that may wait for the reader. */
const OUTLET_LIMIT = 16;

/** Stages in the parent run on microtasks, and would keep timers, signals and workers' results waiting. */
const ITEMS_PER_TURN = 1024;

export class Flow {
  readonly #layout: Layout;
  readonly #runners: StageRunner[] = [];
  readonly #indexByName: Map<string, number>;
  readonly #outlet = new Queue({ limit: OUTLET_LIMIT });
  readonly #stopping = new AbortController();
  readonly #dry = new Waiters();
  /** Until it has ended by itself. */
  #input: Input | undefined;
  #unfinished = 0;
  #itemsThisTurn = 0;
  #nextTurn: Promise<void> | undefined;
  #failure: { error: unknown } | undefined;
  #stopped: Promise<unknown> | undefined;

  constructor(layout: Layout) {
    this.#layout = layout;
    this.#indexByName = new Map(layout.stages.map(({ name }, index) => [name, index]));
    this.#indexByName.set(OUTPUT, Infinity);
    try {
      for (const [index, stage] of layout.stages.entries()) this.#runners.push(this.#open(stage, index));
    } catch (error) {
      void this.#stop();
      throw error;
    }
  }

  start(input: AnyIterable, signal: AbortSignal | undefined): Run {
    const abort = (): void => this.#fail(abortError(signal!, 'run'));
    const watch = signal && !signal.aborted ? addAbortListener(signal, abort) : undefined;
    this.#stopping.signal.addEventListener('abort', () => watch?.[Symbol.dispose]());
    this.#conduct(input).catch((error: unknown) => this.#fail(error));
    if (signal?.aborted) abort();

    const results = toResults(this.#results(), () => this.#stop());
    const drain = async (): Promise<void> => {
      while (!(await results.next()).done);
    };
    const doneResults = Object.fromEntries(this.#runners.map((runner) => [runner.stage.name, runner.doneResults]));
    return Object.assign(results, { drain, doneResults });
  }

  /** `from` is the index of the stage that asks. Only a later stage is waited for. */
  enqueue(from: number, block: string, items: unknown[]): Promise<unknown> {
    if (!this.#indexByName.has(block)) throw unknownBlock(block, 'enqueue()', this.#layout.stages);
    if (this.#stopped) throw invalidOption('The run is over, and takes no more items.');
    // Room after the last is room after all.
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
    const pass = (item: unknown, inputIndex: number | undefined): Promise<unknown> | undefined =>
      out.length === 1
        ? this.#send(index, out[0]!, item, inputIndex)
        : Promise.all(out.flatMap((block) => this.#send(index, block, item, inputIndex) ?? []));
    return new StageRunner(stage, createExecutor, {
      signal,
      pass,
      pause: () => this.#pause(),
      track: (work) => this.#track(work),
    });
  }

  #send(from: number, block: string, item: unknown, inputIndex: number | undefined): Promise<void> | undefined {
    if (this.#stopped) return undefined;
    if (block === OUTPUT) return this.#outlet.tryEnqueue(item) ? undefined : this.#outlet.enqueue(item);
    const to = this.#indexByName.get(block)!;
    this.#runners[to]!.accept(item, inputIndex);
    return to > from ? this.#runners[to]!.room() : undefined;
  }

  async #track(work: Promise<unknown>): Promise<void> {
    this.#unfinished++;
    try {
      await work;
    } catch (error) {
      this.#fail(error);
    }
    if (--this.#unfinished === 0) this.#dry.resolve();
  }

  async #conduct(input: AnyIterable): Promise<void> {
    await this.#feed(input);
    for (const runner of this.#runners) {
      // In the same tick as the run was found dry, or an item could slip in between.
      while (this.#isBusy(runner)) await this.#dry.wait();
      if (this.#stopped) return;
      await runner.end();
      await this.#runDry();
      if (!this.#stopped) await runner.announceEnd();
    }
    this.#outlet.end();
  }

  /** With nothing else to do, a batch that is not full goes as it is. */
  #isBusy(next: StageRunner): boolean {
    if (this.#stopped) return false;
    // In a graph any batch may lead back to the next to end. In a pipeline later ones can still fill.
    const feeders = this.#layout.isGraph ? this.#runners : [next];
    return this.#unfinished > 0 || feeders.some((runner) => runner.flushBatch());
  }

  async #runDry(): Promise<void> {
    while (this.#unfinished > 0 && !this.#stopped) await this.#dry.wait();
  }

  async #feed(items: AnyIterable): Promise<void> {
    const input = (this.#input = openInput(items));
    // Not in the caller's own tick, since the input may refer to the run.
    await Promise.resolve();
    for (let index = 0; !this.#stopped; index++) {
      const { done, value } = await input.next();
      if (done) break;
      await (this.#send(-1, this.#layout.entry, value, index) ?? this.#pause());
    }
    this.#input = undefined;
  }

  #pause(): Promise<void> | undefined {
    if (++this.#itemsThisTurn < ITEMS_PER_TURN) return undefined;
    return (this.#nextTurn ??= nextTurn().then(() => {
      this.#itemsThisTurn = 0;
      this.#nextTurn = undefined;
    }));
  }

  async *#results(): AsyncGenerator<unknown, undefined> {
    try {
      for await (const value of this.#outlet) {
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
    this.#outlet.end();
    while (this.#outlet.tryDequeue(Infinity).length > 0);
    this.#dry.resolve();
    return this.#stopped;
  }
}
