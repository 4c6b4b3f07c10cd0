// Runs a stage's function, either in a pool of workers or in the parent.
import PQueue from 'p-queue';
import { run, WarmforkError, type PoolOptions, type Target, type Template } from '../index.js';
import { warn } from '../support/errors.js';
import { show } from '../support/inspect-values.js';
import { DEFAULT_GRACE_MS } from '../support/options/job-options.js';
import { isIterable } from '../support/shared.js';
import type { PlannedStage } from './plan.js';
import { PASSED_TO_POOL, type StageContext } from './stage-options.js';

export interface StageExecutor {
  call(item: unknown): Promise<unknown>;
  /** Runs a function that yields many values. The function is paused while `take` is pending. */
  stream(item: unknown, take: (value: unknown) => Promise<void>): Promise<void>;
  /** Call this after the last item. Resolves once every `done` result has been reported to the listener. */
  finish(): Promise<void>;
  destroy(): Promise<void>;
}

export interface DoneListener {
  /** Receives what `done` or `final` returned in one worker. */
  doneReturned(result: unknown): void;
  /** `done` or `final` threw, or its worker died before it returned. The cause may be known only a moment later. */
  doneLost(cause: Promise<unknown>): void;
}

/** Wraps an error that keeps the executor from working at all, so that skipping the item would not help. */
export class CannotStart {
  readonly cause: unknown;

  constructor(cause: unknown) {
    this.cause = cause;
  }
}

/** The default `graceMs` for a stage with `done` or `final`. It is long because a reducer may do real work there. */
const DONE_GRACE_MS = 60_000;

function rethrow(error: unknown): never {
  const isOfThisPool = error instanceof WarmforkError && !error.isFromWorker;
  throw isOfThisPool && ['ERR_WORKER_START', 'ERR_FORK_UNSAFE'].includes(error.code) ? new CannotStart(error) : error;
}

export function poolExecutor(
  template: Template,
  stage: PlannedStage,
  exposed: PoolOptions['expose'],
  listener: DoneListener,
): StageExecutor {
  const done = (stage.final ?? stage.done) as Target | undefined;
  const workersWithDoneResult = new Set<number>();
  const exitErrorsByPid = new Map<number | undefined, Error>();
  const withDone: PoolOptions = {
    done,
    stop: Infinity,
    graceMs: stage.graceMs ?? DONE_GRACE_MS,
    onDone(result, { id }) {
      workersWithDoneResult.add(id);
      listener.doneReturned(result);
    },
    onError(error) {
      if (error instanceof WarmforkError && error.code === 'ERR_WORKER_EXITED') exitErrorsByPid.set(error.pid, error);
      else warn(error);
    },
  };
  const pool = run(template, stage.action as Target, {
    ...Object.fromEntries(PASSED_TO_POOL.map((name) => [name, stage[name]])),
    expose: exposed ? { ...stage.expose, ...exposed } : stage.expose,
    init: stage.init as Target | undefined,
    max: stage.parallel,
    // A `flatMap` generator may block until earlier items have been passed on. With a higher load, one of those items
    // could be queued behind the generator in its worker, and the two would deadlock.
    load: stage.kind === 'flatMap' ? 1 : 'auto',
    start: 0,
    ...(done && withDone),
  });

  async function whyLost(pid: number, how: string): Promise<Error> {
    // Wait, because the pool's error and the running item's rejection both come after the `exit` event.
    await new Promise((resolve) => setImmediate(resolve));
    const message = `A worker (pid ${pid}) ended with ${how}, and what it had gathered is lost.`;
    const known = exitErrorsByPid.get(pid);
    exitErrorsByPid.delete(pid);
    return known ?? new WarmforkError('ERR_WORKER_EXITED', message, { pid });
  }
  pool.on('exit', ({ id, pid, signal, exitCode }) => {
    if (done && !workersWithDoneResult.delete(id)) listener.doneLost(whyLost(pid, signal ?? `exit code ${exitCode}`));
  });

  const jobs = pool.with({ graceMs: stage.graceMs ?? DEFAULT_GRACE_MS });
  return {
    call: (item) => jobs.call(item).catch(rethrow),
    async stream(item, take) {
      try {
        for await (const value of jobs.stream(item)) await take(value);
      } catch (error) {
        rethrow(error);
      }
    },
    async finish() {
      // Start a worker if none has run, because `final` must produce a result even for an empty input.
      if (stage.final && pool.stats().completed === 0) await pool.ready().catch(rethrow);
      await pool.close();
    },
    destroy: pool.destroy,
  };
}

export function parentExecutor(stage: PlannedStage, context: StageContext, listener: DoneListener): StageExecutor {
  const action = stage.action as (item: unknown, context: StageContext) => unknown;
  const [init, done] = [stage.init, stage.final ?? stage.done] as ((() => unknown) | undefined)[];
  const calls = new PQueue({ concurrency: stage.parallel });
  let initialized: Promise<unknown> | undefined;
  const initialize = (): Promise<unknown> =>
    (initialized ??= (async () => init?.())().catch((cause: unknown) => Promise.reject(new CannotStart(cause))));
  const inTurn = <Result>(work: () => Result): Promise<Awaited<Result>> =>
    calls.add(async (): Promise<Awaited<Result>> => {
      await initialize();
      context.signal.throwIfAborted();
      return await work();
    });
  return {
    call: (item) => inTurn(() => action(item, context)),
    stream: (item, take) =>
      inTurn(async () => {
        const values = await action(item, context);
        if (!isIterable(values)) throw new TypeError(`A flatMap must give an iterable, not ${show(values)}.`);
        for await (const value of values) await take(value);
      }),
    async finish() {
      if (!done || !(initialized ?? stage.final)) return;
      await initialize();
      try {
        listener.doneReturned(await done());
      } catch (cause) {
        listener.doneLost(Promise.resolve(cause));
      }
    },
    destroy: () => Promise.resolve(),
  };
}
