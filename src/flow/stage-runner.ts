// One stage of a running flow: it takes items, gives them to its executor, and passes the results on.
import PQueue from 'p-queue';
import { invalidOption } from '../support/errors.js';
import { MAX_TIMER_MS } from '../support/shared.js';
import type { PlannedStage } from './plan.js';
import { Queue } from './queue.js';
import { StageError, type WorkItem } from './stage-error.js';
import { CannotStart, type DoneListener, type StageExecutor } from './stage-executor.js';

export interface FlowContext {
  /** Fires when the run stops early. */
  signal: AbortSignal;
  /** Hands a result to the stages in `out`, and resolves when they have room for more. */
  pass(item: unknown, inputIndex: number | undefined): Promise<unknown> | undefined;
  /**
   * Counts an item. After a fixed number of items, returns a promise that the caller must await to let the event loop
   * run.
   */
  yieldIfDue(): Promise<void> | undefined;
  /** Registers pending work. The run is not idle until the promise settles, and the run fails if it rejects. */
  track(work: Promise<unknown>): Promise<void>;
}

/** How many values of a generator may be buffered while the results of earlier items are still being passed on. */
const VALUES_AHEAD = 256;

function itemsIn(result: unknown): unknown[] {
  if (Array.isArray(result)) return result;
  return result === undefined ? [] : [result];
}

export class StageRunner implements DoneListener {
  readonly stage: PlannedStage;
  readonly doneResults: unknown[] = [];
  readonly #executor: StageExecutor;
  readonly #flow: FlowContext;
  /** Limits the items in progress to `window`. An item counts until its results have been passed on. */
  readonly #window: PQueue;
  #count = 0;
  /** Resolves when the latest item has been passed on. */
  #last: Promise<void> | undefined;
  #batch: (WorkItem & { item: unknown[] }) | undefined;
  #batchTimer: NodeJS.Timeout | undefined;
  #hasEnded = false;

  constructor(stage: PlannedStage, createExecutor: (listener: DoneListener) => StageExecutor, flow: FlowContext) {
    this.stage = stage;
    this.#flow = flow;
    this.#window = new PQueue({ concurrency: stage.window });
    this.#executor = createExecutor(this);
  }

  accept(item: unknown, inputIndex: number | undefined): void {
    const { name, size, waitMs = Infinity } = this.stage;
    if (this.#hasEnded) throw invalidOption(`The block "${name}" has ended, and takes no more items.`);
    const position = this.#count++;
    if (size === undefined) {
      this.#start({ item, position, inputIndex });
    } else {
      if (!this.#batch && waitMs <= MAX_TIMER_MS) this.#batchTimer = setTimeout(() => this.flushBatch(), waitMs);
      this.#batch ??= { item: [], position, inputIndex };
      if (this.#batch.item.push(item) === size) this.flushBatch();
    }
  }

  /** Backpressure: if the stage is full, returns a promise to await before sending it another item. */
  room(): Promise<void> | undefined {
    return this.#window.size > 0 ? this.#window.onSizeLessThan(1) : undefined;
  }

  /** Starts the current batch, even if it is incomplete. Returns whether there was a batch. */
  flushBatch(): boolean {
    const batch = this.#batch;
    this.#batch = undefined;
    clearTimeout(this.#batchTimer);
    if (batch) this.#start(batch);
    return batch !== undefined;
  }

  /** Call this only when the run has no pending work. */
  async end(): Promise<void> {
    this.#hasEnded = true;
    await this.#executor.finish().catch((error: unknown) => this.#failed('to start', error));
  }

  async callOnEnd(): Promise<void> {
    try {
      await this.stage.onEnd?.(this.doneResults);
    } catch (error) {
      throw new StageError(this.stage.name, 'in `onEnd`', error);
    }
  }

  destroy(): Promise<void> {
    clearTimeout(this.#batchTimer);
    this.#window.clear();
    return this.#executor.destroy();
  }

  doneReturned(result: unknown): void {
    this.doneResults.push(result);
    if (this.stage.final) void this.#flow.track(this.#passAll(itemsIn(result), undefined));
  }

  doneLost(cause: Promise<unknown>): void {
    const where = `to give its \`${this.stage.final ? 'final' : 'done'}\` result`;
    void this.#flow.track(cause.then((error) => this.#failed(where, error)));
  }

  #start(work: WorkItem): void {
    const earlierItems = this.stage.ordered === false ? undefined : this.#last;
    this.#last = this.#flow.track(this.#window.add(() => this.#process(work, earlierItems)));
  }

  async #process(work: WorkItem, earlierItems: Promise<void> | undefined): Promise<void> {
    try {
      if (this.stage.kind === 'flatMap') return await this.#passStream(work, earlierItems);
      const results = this.#resultsOf(work.item, await this.#executor.call(work.item));
      await earlierItems;
      await this.#flow.yieldIfDue();
      await this.#passAll(results, work.inputIndex);
    } catch (error) {
      await this.#failed(work, error);
      await earlierItems;
    }
  }

  #resultsOf(item: unknown, returned: unknown): unknown[] {
    const { kind } = this.stage;
    if (kind === 'map') return [returned];
    if (kind === 'batch') return itemsIn(returned);
    return kind === 'filter' && returned ? [item] : [];
  }

  async #passAll(items: unknown[], inputIndex: number | undefined): Promise<void> {
    for (const item of items) await this.#flow.pass(item, inputIndex);
  }

  async #passStream({ item, inputIndex }: WorkItem, earlierItems: Promise<void> | undefined): Promise<void> {
    const ahead = new Queue({ limit: VALUES_AHEAD });
    const passInTurn = async (): Promise<void> => {
      await earlierItems;
      await this.#flow.yieldIfDue();
      for await (const value of ahead) await (this.#flow.pass(value, inputIndex) ?? this.#flow.yieldIfDue());
    };
    const passing = this.#flow.track(passInTurn());
    try {
      await this.#executor.stream(item, (value) => {
        this.#flow.signal.throwIfAborted();
        return ahead.enqueue(value);
      });
    } finally {
      ahead.end();
      // After a failure, wait for the buffered values only if `onError` skips the item. A failure that stops the run
      // must not wait for a slow reader.
      if (typeof this.stage.onError === 'function') await passing;
    }
    await passing;
  }

  async #failed(where: WorkItem | string, cause: unknown): Promise<void> {
    if (this.#flow.signal.aborted) return;
    const { name, onError } = this.stage;
    if (cause instanceof CannotStart) throw new StageError(name, 'to start', cause.cause);
    const error = new StageError(name, where, cause);
    if (typeof onError !== 'function') throw error;
    await onError(error);
  }
}
