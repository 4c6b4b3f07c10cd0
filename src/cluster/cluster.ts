// Runs an application on many workers. It is a pool whose workers are always wanted and never get a job.
import cluster, { type Worker } from 'node:cluster';
import { WarmforkError } from '../../worker-runtime/shared/errors.js';
import type { ReplacementReason } from '../../worker-runtime/shared/protocol/bodies.js';
import { keepCopyOfPackageFiles } from '../../worker-runtime/shared/system/package-files.js';
import { isBunOrDeno } from '../../worker-runtime/shared/system/platform.js';
import type { ReadyInfo } from '../launch/launcher.js';
import { resolvePoolOptions } from '../pool/settings/pool-settings.js';
import { PoolLifecycle } from '../pool/workers/pool-lifecycle.js';
import type { WorkerRecord } from '../scheduler/worker-registry.js';
import { defined, invalidOption } from '../support/errors.js';
import { show } from '../support/inspect-values.js';
import { keepAlive, releaseKeepAlive } from '../support/keep-alive.js';
import { ncpuSync } from '../support/ncpu.js';
import { checkOptions } from '../support/options/check-options.js';
import { textOf, toSpecifier } from '../support/options/target.js';
import { Waiters } from '../support/waiters.js';
import { ApplicationWorker } from './application-worker.js';
import { CLUSTER_RULES, DEFAULT_GRACE_MS, type ClusterOptions } from './options.js';
import { Release } from './release.js';

const REASONS: Record<ReplacementReason, string> = {
  memory: 'uses more memory than `maxMemoryMb`',
  signal: 'has been sent SIGTERM',
  disconnected: 'has disconnected',
  retired: 'has called retire()',
};

/** A pool's advice is to move work to its `init` function. A cluster's counterpart is the application itself. */
const forApplications = (message: string): string =>
  message
    .replace('To fork every step', 'To share the preload')
    .replace('that work to `init`', 'that work into the application');

function reworded(error: unknown): unknown {
  if (error instanceof WarmforkError) error.message = forApplications(error.message);
  return error;
}

const fixedSize = (count: number) => ({ max: count, idle: count });

/** An application that runs on many workers. Those are in `cluster.workers`, and emit the events of `node:cluster`. */
export class Cluster {
  readonly #release: Release;
  readonly #pool: PoolLifecycle;
  readonly #log: (notice: string) => void;
  /** Resolves when the first worker is ready, and the others have been asked for. */
  readonly #hasStarted: Promise<void>;
  readonly #ready: Promise<ReadyInfo>;
  readonly #awaitingStart = new Waiters();
  readonly #beingReplaced = new Set<WorkerRecord>();
  #workers: number;
  #isGrown = false;
  #loggedReason: string | undefined;
  #closed: Promise<void> | undefined;

  /** @internal */
  constructor(application: string | URL, options: ClusterOptions) {
    const { graceMs = DEFAULT_GRACE_MS, maxMemoryMb = Infinity, waitReady = false } = options;
    this.#workers = options.workers ?? ncpuSync().eus;
    this.#log = options.log ?? ((notice) => console.error(`warmfork: ${notice}`));
    this.#release = new Release(application, options, start);
    const name = textOf(application);
    const onError = ({ message }: Error): void => this.#log(message);
    const settings = resolvePoolOptions(
      name,
      { ...fixedSize(1), load: 1, start: 0, stop: Infinity, graceMs, onError },
      '',
    );
    const siblings = { name, waitReady, graceMs, ready: new Set<Worker>() };
    settings.assignWorker = (worker) =>
      new ApplicationWorker(
        { workerId: worker.id, workerSlot: worker.slotNumber, maxMemoryMb },
        {
          ...siblings,
          askedForReplacement: (reason, who) => this.#replace(worker, `${who} ${REASONS[reason]}`),
        },
      );
    this.#pool = new PoolLifecycle(this.#release.openTemplate(), settings);
    this.#pool.supervisor.emitter.events.on('start', () => this.#awaitingStart.resolve());
    keepAlive();
    keepCopyOfPackageFiles();
    this.#hasStarted = this.#startWorkers();
    this.#ready = this.#untilAllAreReady();
  }

  /** How many workers are wanted. */
  get workers(): number {
    return this.#workers;
  }

  /** Resolves once all workers are ready, to how they are launched. Rejects if the first cannot start, and closes. */
  ready(): Promise<ReadyInfo> {
    return this.#ready;
  }

  /**
   * Replaces the workers a few at a time, from the files that the application's path leads to now. Resolves when the
   * old workers have exited. If the new release cannot start, it rejects and the old one goes on serving.
   */
  async reload(): Promise<ReadyInfo> {
    // If the first worker has failed, the pool is closed by now, and says so.
    await this.#hasStarted.catch(() => {});
    try {
      await this.#pool.reload(() => this.#release.openTemplate());
    } catch (error) {
      throw reworded(error);
    }
    return this.#describeLaunch();
  }

  /** Changes the number of workers. Those that leave first finish their requests. */
  resize(workers: number): void {
    checkOptions<ClusterOptions>({ workers: workers ?? null }, CLUSTER_RULES, 'resize()');
    this.#pool.checkOpen();
    this.#workers = workers;
    if (this.#isGrown) this.#pool.resize(fixedSize(workers));
  }

  /** Lets every worker finish its requests, and sends it SIGTERM. Resolves when all processes have exited. */
  close(): Promise<void> {
    this.#ready.catch(() => {});
    return this.#stop();
  }

  /** Kills the workers at once. Resolves when all processes have exited. */
  destroy(): Promise<void> {
    void this.#pool.destroy();
    return this.close();
  }

  /** The same as `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #stop(): Promise<void> {
    this.#awaitingStart.resolve();
    return (this.#closed ??= this.#pool.close().then(releaseKeepAlive));
  }

  /** The first worker starts alone. The template then compiles all that it has loaded, and the others share that. */
  async #startWorkers(): Promise<void> {
    try {
      await this.#pool.ready();
    } catch (error) {
      await this.#stop();
      throw reworded(error);
    }
    this.#describeLaunch();
    await this.#pool.supervisor.lease.launcher.whenCompiled();
    this.#isGrown = true;
    if (!this.#closed) this.#pool.resize(fixedSize(this.#workers));
  }

  async #untilAllAreReady(): Promise<ReadyInfo> {
    await this.#hasStarted;
    const { workers } = this.#pool.supervisor.scheduler;
    while (!this.#closed && workers.live().filter(({ state }) => state === 'ready').length < this.#workers) {
      await this.#awaitingStart.wait();
    }
    if (this.#closed) throw new WarmforkError('ERR_POOL_CLOSED', 'The cluster was closed before it was ready.');
    return this.#describeLaunch();
  }

  /** Also says why workers do not inherit everything, once for each reason. */
  #describeLaunch(): ReadyInfo {
    const info = structuredClone(defined(this.#pool.supervisor.lease.launcher.info, 'a worker has been launched'));
    info.reason &&= forApplications(info.reason);
    if (info.reason !== undefined && info.reason !== this.#loggedReason) {
      if (info.launch === 'spawn') this.#log(`Workers are spawned, and share no memory. ${info.reason}`);
      else if (this.#release.hasPreloads) this.#log(`Each worker runs a preload for itself. ${info.reason}`);
    }
    this.#loggedReason = info.reason;
    return info;
  }

  #replace(worker: WorkerRecord, why: string): void {
    if (this.#closed || !worker.isLive || this.#beingReplaced.has(worker)) return;
    this.#beingReplaced.add(worker);
    void this.#pool
      .replace(worker)
      .catch(({ message }: Error) => this.#closed ?? this.#log(message))
      .finally(() => this.#beingReplaced.delete(worker));
    this.#log(`${why}, and is being replaced.`);
  }
}

/** Runs `application` as the main module of many workers of `node:cluster`, with this process as their primary. */
export function start(application: string | URL, options?: ClusterOptions): Cluster {
  if (toSpecifier(application) === undefined) {
    throw invalidOption(`start() takes the path of the application's main module, not ${show(application)}.`);
  }
  if (isBunOrDeno()) throw invalidOption("start() needs Node, because it uses the primary of Node's cluster module.");
  if (!cluster.isPrimary) {
    throw invalidOption(
      'start() needs a primary, and this process is a cluster worker. Put it under `if (cluster.isPrimary)`.',
    );
  }
  return new Cluster(application, checkOptions<ClusterOptions>(options, CLUSTER_RULES, 'start()'));
}
