// Joins the parts of a pool: carries out the scheduler's decisions on real workers, and tells it what they do.
import { WarmforkError } from '../../worker-runtime/protocol/errors.js';
import { describeFunction } from '../../worker-runtime/protocol/messages.js';
import type { Payload } from '../../worker-runtime/protocol/payloads.js';
import { decodeValue } from '../../worker-runtime/protocol/values/codec.js';
import { systemClock } from '../../worker-runtime/clock.js';
import { wasKilledWhileStarting } from '../errors.js';
import type { Snapshot } from '../process/snapshot.js';
import { WorkerClient, type Death } from '../rpc/worker-client.js';
import { judgeDeath } from './aftermath.js';
import { AutoLoad } from './auto-load.js';
import type { Job } from './job.js';
import { Ledger } from './ledger.js';
import type { PoolSettings } from './options.js';
import type { Slot } from './roster.js';
import { Scheduler } from './scheduler.js';
import type { PoolStats } from './stats.js';

export interface SupervisorListener {
  /** A worker has been started, has become ready, or has gone. */
  workersChanged(): void;
  /** No worker can be started. Returns whether anybody was waiting to hear it. */
  gaveUp(error: WarmforkError): boolean;
  /** The only worker that there may be is gone. This is the error for every later call. */
  exhausted(error: WarmforkError): void;
  /** A failure that belongs to no job. */
  error(error: Error): void;
  event(values: unknown[]): void;
}

function goneError(cause: Error | undefined): WarmforkError {
  const message = `The worker of this rpc() is gone, and is never replaced. Use run() for a pool that replaces its workers.`;
  return new WarmforkError('ERR_WORKER_GONE', cause ? `${message} ${cause.message}` : message, cause && { cause });
}

export class Supervisor {
  readonly scheduler: Scheduler<Job>;
  readonly #ledger = new Ledger((jobs) => this.#stopRejected(jobs, 'abort'));
  readonly #clients = new Map<Slot, WorkerClient>();
  readonly #snapshot: Snapshot;
  readonly #settings: PoolSettings;
  readonly #listener: SupervisorListener;
  readonly #autoLoad: AutoLoad | undefined;

  constructor(snapshot: Snapshot, settings: PoolSettings, listener: SupervisorListener) {
    this.#snapshot = snapshot;
    this.#settings = settings;
    this.#listener = listener;
    this.scheduler = new Scheduler<Job>(settings.sizes, systemClock, {
      start: (worker) => this.#start(worker),
      send: (worker, job) => {
        this.#clients.get(worker)!.send(job);
        if (worker.load > 1) this.#autoLoad?.jobWaits();
      },
      stop: (worker) => this.#clients.get(worker)!.life.stop(settings.job.graceMs),
    });
    if (settings.isLoadAuto) {
      this.#autoLoad = new AutoLoad(systemClock, {
        setLoad: (load) => this.scheduler.setLoad(load),
        recallBehindLongJobs: (time, before) => this.#recallBehindLongJobs(time, before),
      });
    }
  }

  /** Whether it has neither a worker nor a job. */
  get isEmpty(): boolean {
    return this.#clients.size === 0 && this.#ledger.unsettled === 0;
  }

  submit(job: Job): void {
    this.#ledger.accept(job);
    this.scheduler.submit(job);
  }

  /** Rejects every unfinished job and kills every worker. */
  killAll(error: Error): void {
    for (let job; (job = this.scheduler.queue.shift());) this.#ledger.reject(job, error);
    for (const client of this.#clients.values()) {
      for (const job of client.jobs) this.#ledger.reject(job, error);
      client.life.kill('kill');
    }
  }

  stats(): PoolStats {
    const { unsettled, completed, failed, waitMs, runMs } = this.#ledger;
    const queued = this.scheduler.queue.length;
    const workers = [...this.#clients].map(([{ id, state, load, jobs }, { life }]) => {
      return { id, pid: life.process?.pid, state, load, jobs };
    });
    const times = { waitMs: waitMs.percentiles(), runMs: runMs.percentiles() };
    return { workers, queued, running: unsettled - queued, completed, failed, ...times };
  }

  #start(worker: Slot): void {
    const { scheduler } = this;
    const { target, init, done, async, isLoadAuto, serializerName: serializer, maxMessageBytes } = this.#settings;
    const args = this.#snapshot.sentArgs;
    const request = { workerId: worker.id, target, args, init, done, async, isLoadAuto, serializer, maxMessageBytes };
    const client = new WorkerClient(this.#snapshot, request, {
      ready: () => {
        scheduler.workerReady(worker);
        this.#listener.workersChanged();
      },
      startFailed: (error) => this.#startFailed(worker, error),
      exited: (death) => this.#exited(worker, death),
      outcome: (job, didThrow, payload, beganAt) => this.#settle(job, didThrow, payload, beganAt),
      callLeft: () => scheduler.jobLeft(worker),
      handedBack: (jobs) => scheduler.requeue(jobs.filter((job) => !job.isSettled)),
      timedOut: (job) => this.#timedOut(worker, job),
      stalled: (isStalled) => scheduler.setStalled(worker, isStalled),
      event: (payload) => this.#event(payload),
      paced: (count, meanMs) => this.#autoLoad?.jobsFinished(count, meanMs),
      retired: () => scheduler.workerRetired(worker),
    });
    this.#clients.set(worker, client);
    this.#listener.workersChanged();
  }

  #settle(job: Job, didThrow: boolean, payload: Payload, beganAt: number): void {
    this.#ledger.recordTimes(job, beganAt, systemClock.now());
    try {
      if (didThrow) this.#ledger.reject(job, decodeValue(payload));
      else this.#ledger.resolve(job, this.#settings.serializer.decodeResult(payload));
    } catch (undecodable) {
      this.#ledger.reject(job, undecodable);
    }
  }

  #recallBehindLongJobs(time: number, before: () => void): boolean {
    const clients = [...this.#clients.values()];
    for (const client of clients) {
      if ((client.blockedSince() ?? Infinity) > time) continue;
      before();
      client.recallWaitingJobs();
    }
    return clients.some((client) => client.blockedSince() !== undefined);
  }

  #event(payload: Payload): void {
    try {
      if (this.#settings.onEvent) this.#listener.event(this.#settings.serializer.decodeList(payload));
    } catch (undecodable) {
      this.#listener.error(undecodable as Error);
    }
  }

  #timedOut(worker: Slot, job: Job): void {
    const message =
      `${describeFunction(this.#settings.target)} did not finish within ${job.settings.timeoutMs} ms in worker ` +
      `${worker.id} (pid ${job.worker?.life.process?.pid}). Raise \`timeoutMs\` if it needs longer.`;
    this.#ledger.reject(job, new WarmforkError('ERR_JOB_TIMEOUT', message));
    this.#stopRejected([job], 'timeout');
  }

  #stopRejected(jobs: Job[], why: 'abort' | 'timeout'): void {
    for (const job of jobs) if (job.isQueued) this.scheduler.withdraw(job);
    for (const job of jobs) job.worker?.giveUp(job, why);
    this.#listener.workersChanged();
  }

  #startFailed(worker: Slot, error: WarmforkError | undefined): void {
    this.#clients.delete(worker);
    if (error) this.#reportFailedStart(worker, error);
    else this.scheduler.workerExited(worker, []);
    if (this.scheduler.isExhausted) this.#exhausted(error ?? goneError(undefined));
    this.#listener.workersChanged();
  }

  #reportFailedStart(worker: Slot, error: WarmforkError): void {
    const wasKilled = wasKilledWhileStarting(error);
    const doomed = this.scheduler.startFailed(worker, wasKilled);
    if (doomed) {
      for (const job of doomed) this.#ledger.reject(job, error);
      if (!this.#listener.gaveUp(error) && doomed.length === 0) this.#listener.error(error);
    } else if (this.scheduler.roster.count.ready > 0) {
      this.#listener.error(error);
    }
  }

  #exited(worker: Slot, death: Death): void {
    this.#clients.delete(worker);
    const targetName = describeFunction(this.#settings.target);
    const { newestWorkerId } = this.scheduler;
    const canRetry = newestWorkerId < this.#settings.sizes.maxStarts;
    const circumstances = { workerId: worker.id, newestWorkerId, targetName, canRetry };
    const { requeued, failed, error } = judgeDeath(death, circumstances);
    for (const job of failed) this.#ledger.reject(job, error);
    if (error && failed.length === 0) this.#listener.error(error);
    this.scheduler.workerExited(worker, requeued);
    if (this.scheduler.isExhausted) this.#exhausted(goneError(error));
    this.#listener.workersChanged();
  }

  #exhausted(error: WarmforkError): void {
    this.killAll(error);
    this.#listener.exhausted(error);
  }
}
