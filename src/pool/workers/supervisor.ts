// Carries out the scheduler's decisions on real workers, and tells the scheduler when a worker is ready or gone.
import { systemClock } from '../../../worker-runtime/shared/clock.js';
import { WarmforkError } from '../../../worker-runtime/shared/errors.js';
import type { CancelReason } from '../../../worker-runtime/shared/protocol/bodies.js';
import { exitError, wasKilledWhileStarting } from '../../process/exit-errors.js';
import type { Decision } from '../../scheduler/dispatcher.js';
import { Scheduler } from '../../scheduler/scheduler.js';
import type { WorkerRecord } from '../../scheduler/worker-registry.js';
import { markUnshared } from '../../support/calls/caller-stack.js';
import { Waiters } from '../../support/waiters.js';
import type { TemplateLease } from '../../template/template-lease.js';
import type { ExitAfterStart } from '../../template/worker-lifecycle.js';
import type { Job } from '../jobs/job.js';
import { PoolEmitter } from '../observe/events.js';
import type { PoolSettings } from '../settings/pool-settings.js';
import { Alarm } from './alarm.js';
import { AutoLoad } from './auto-load.js';
import { CredentialsWatch } from './credentials-watch.js';
import { DeadlockWarning } from './deadlock-warning.js';
import { applyExitPolicy, noSuccessorError, PinnedWorkerGone } from './exit-policy.js';
import { JobTracker } from './job-tracker.js';
import { WorkerClient, type PoolParts } from './worker-client.js';

export interface SupervisorListener {
  /** A worker has been started, has become ready, or has gone. */
  workersChanged(): void;
  /** No worker can be started. Returns whether a pending `ready()` was rejected with the error. */
  gaveUp(error: WarmforkError): boolean;
  /** The one worker of an `rpc()` is gone. Every later call gets this error. */
  exhausted(error: WarmforkError): void;
}

/**
 * Told whether each new worker of a reload (a standby) has started or failed, until the pool switches to those workers.
 */
export interface StandbyListener {
  ready(): void;
  failed(error: Error): void;
}

export class Supervisor implements PoolParts {
  readonly settings: PoolSettings;
  readonly emitter: PoolEmitter;
  readonly tracker: JobTracker;
  readonly scheduler: Scheduler<Job>;
  readonly autoLoad: AutoLoad | undefined;
  readonly clients = new Map<WorkerRecord, WorkerClient>();
  /** Calls of `pool.map` that are waiting for room in the queue. They are woken whenever the queue may have changed. */
  readonly awaitingRoom = new Waiters();
  /** Where new workers come from. */
  lease: TemplateLease;
  readonly credentials = new CredentialsWatch(
    () => this.clients.keys(),
    (worker) => this.scheduler.workerRetired(worker),
  );
  readonly #listener: SupervisorListener;
  readonly #deadlockWarning: DeadlockWarning;
  readonly #alarm = new Alarm(systemClock, () => {
    this.scheduler.wake();
    this.carryOutDecisions();
  });
  #isCarryingOut = false;

  constructor(lease: TemplateLease, settings: PoolSettings, listener: SupervisorListener) {
    this.lease = lease;
    this.settings = settings;
    this.#listener = listener;
    this.emitter = new PoolEmitter(settings);
    this.tracker = new JobTracker(this.emitter, (jobs) => this.stopSettled(jobs, 'abort'));
    this.scheduler = new Scheduler(settings.sizes, systemClock);
    this.#deadlockWarning = new DeadlockWarning(this.scheduler, settings, (one) => this.clients.get(one)?.jobs ?? []);
    const setLoad = (load: number): void => {
      this.scheduler.jobs.load = load;
      this.carryOutDecisions();
    };
    if (settings.isLoadAuto) this.autoLoad = new AutoLoad(systemClock, () => [...this.clients.values()], setLoad);
  }

  /** Call this after reporting any event to the scheduler. */
  carryOutDecisions(): void {
    // Carrying out a decision can re-enter this method. The outer loop then picks up any new decisions.
    if (this.#isCarryingOut) return;
    this.#carryOutAll();
    this.emitter.queueChanged(this.scheduler.jobs.waiting.jobs > 0);
    this.awaitingRoom.resolve();
    if (this.tracker.paused > 0) this.#deadlockWarning.check();
  }

  /** Lets the pool grow. Must not wake `awaitingRoom`, or two blocked maps would wake each other forever. */
  jobRefused(): void {
    this.scheduler.jobRefused();
    this.#carryOutAll();
  }

  clientOf({ worker }: Job): WorkerClient | undefined {
    return worker && this.clients.get(worker);
  }

  /** Takes jobs that were settled early out of the queue, or tells their workers to stop them. */
  stopSettled(jobs: Job[], why: CancelReason): void {
    for (const job of jobs) job.queue?.remove(job);
    for (const job of jobs) this.clientOf(job)?.giveUp(job, why);
    this.#afterWorkersChanged();
  }

  /** Rejects jobs whose results nobody will read, and stops them as an abort would. */
  cancel(jobs: Job[]): void {
    const unsettled = jobs.filter((job) => !job.isSettled);
    if (unsettled.length === 0) return;
    const error = new WarmforkError('ABORT_ERR', 'The job was aborted, because nobody will read its result.');
    for (const job of unsettled) this.tracker.reject(job, error);
    this.stopSettled(unsettled, 'abort');
  }

  /** A stream is paused while it waits for its reader. */
  setPaused(job: Job, isPaused: boolean): void {
    this.tracker.setPaused(job, isPaused);
    if (isPaused) this.#deadlockWarning.check();
  }

  /** Empties the queue. Returns the jobs that were queued, and also the unsettled jobs in workers. */
  takeAllJobs(): Job[] {
    return [...this.scheduler.jobs.takeAll(), ...[...this.clients.values()].flatMap(({ jobs }) => jobs)];
  }

  /** Rejects every unfinished job and kills every worker. */
  killAll(error: Error): void {
    for (const job of this.takeAllJobs()) this.tracker.reject(job, error);
    for (const { lifecycle } of this.clients.values()) lifecycle.kill('kill');
  }

  start(worker: WorkerRecord, lease: TemplateLease, standby?: StandbyListener): void {
    this.credentials.check();
    const client: WorkerClient = new WorkerClient(this, worker, lease, () => {
      this.emitter.worker('start', client.identity);
      if (worker.state === 'standby') standby!.ready();
      else this.scheduler.workerReady(worker);
      this.#afterWorkersChanged();
    });
    this.clients.set(worker, client);
    void client.lifecycle.gone.then((end) => {
      this.clients.delete(worker);
      const reloadListener = worker.state === 'standby' ? standby : undefined;
      if (end.wasReady) this.#exited(client, end, reloadListener);
      else this.#startFailed(worker, client.lifecycle.order === 'none' ? end.error : undefined, reloadListener);
      this.#afterWorkersChanged();
    });
    this.#listener.workersChanged();
  }

  #carryOutAll(): void {
    this.#isCarryingOut = true;
    try {
      if (this.scheduler.jobs.waiting.jobs > 0) this.credentials.check();
      for (let decision; (decision = this.scheduler.next());) this.#carryOut(decision);
    } finally {
      this.#isCarryingOut = false;
    }
    this.#alarm.set(this.scheduler.wakeAt);
  }

  #carryOut({ kind, worker, job }: Decision<Job>): void {
    if (kind === 'send') this.clients.get(worker)!.send(job);
    else if (kind === 'reject') this.tracker.reject(job, new PinnedWorkerGone(job, this.scheduler.workers.live()));
    else if (kind === 'start') this.start(worker, this.lease);
    else if (kind === 'retire') this.emitter.worker('retire', this.clients.get(worker)!.identity);
    else this.clients.get(worker)!.lifecycle.stop(this.settings.job.graceMs);
  }

  #afterWorkersChanged(): void {
    this.carryOutDecisions();
    this.#listener.workersChanged();
  }

  /** There is no `error` if the worker had been told to stop. */
  #startFailed(worker: WorkerRecord, error?: WarmforkError, standby?: StandbyListener): void {
    if (error && !standby) this.#reportFailedStart(worker, error);
    else this.scheduler.workerExited(worker, []);
    if (error) standby?.failed(error);
    if (this.scheduler.isExhausted) this.#exhausted(error ?? noSuccessorError(undefined));
  }

  /**
   * Rejects the waiting calls if the scheduler gives up. The `error` event is emitted if it gives up and nobody is
   * waiting, or if other workers are ready. While no worker is ready and the pool is still trying, nothing is reported.
   */
  #reportFailedStart(worker: WorkerRecord, error: WarmforkError): void {
    const jobs = this.scheduler.startFailed(worker, wasKilledWhileStarting(error));
    if (!jobs) return this.scheduler.workers.count.ready > 0 ? this.emitter.error(error) : undefined;
    for (const job of jobs) this.tracker.reject(job, error);
    const wereWaiting = [jobs.length > 0, this.#listener.gaveUp(error), this.awaitingRoom.reject(error)];
    if (!wereWaiting.includes(true)) this.emitter.error(error);
  }

  #exited(client: WorkerClient, end: ExitAfterStart, standby?: StandbyListener): void {
    const { record, identity } = client;
    const { requeued, failed, error } = applyExitPolicy({
      ...end,
      order: client.lifecycle.order,
      ...client.takeJobs(end.exit),
      workerId: record.id,
      newestWorkerId: this.scheduler.newestWorkerId,
      target: this.settings.target,
      canRetry: this.scheduler.newestWorkerId < this.settings.sizes.maxStarts,
    });
    for (const job of failed) this.tracker.reject(job, failed.length === 1 ? markUnshared(error) : error);
    const { exitCode, signal, reason } = end.exit;
    this.emitter.worker('exit', { ...identity, exitCode, signal, reason });
    this.scheduler.workerExited(record, requeued);
    if (standby) standby.failed(exitError(`Worker ${record.id}`, 'before the reload was complete', end.exit));
    else if (error && failed.length === 0) this.emitter.error(error);
    if (this.scheduler.isExhausted) this.#exhausted(noSuccessorError(error));
  }

  #exhausted(error: WarmforkError): void {
    this.killAll(error);
    this.#listener.exhausted(error);
  }
}
