// The only owner of a pool's scheduler. It reports each event to the scheduler, and then carries out the decisions.
import { systemClock } from '../../../worker-runtime/shared/clock.js';
import { WarmforkError } from '../../../worker-runtime/shared/errors.js';
import type { CancelReason } from '../../../worker-runtime/shared/protocol/bodies.js';
import type { Decision } from '../../scheduler/dispatcher.js';
import { Scheduler } from '../../scheduler/scheduler.js';
import type { WorkerRecord } from '../../scheduler/worker-registry.js';
import { defined } from '../../support/errors.js';
import { Waiters } from '../../support/waiters.js';
import type { TemplateLease } from '../../template/template-lease.js';
import { JobTracker } from '../jobs/job-tracker.js';
import type { Job } from '../jobs/job.js';
import { PoolEmitter } from '../observe/events.js';
import type { JobSettings } from '../settings/job-settings.js';
import type { PoolSettings } from '../settings/pool-settings.js';
import { Alarm } from './alarm.js';
import { AutoLoad } from './auto-load.js';
import { CredentialsWatch } from './credentials-watch.js';
import { DeadlockWarning } from './deadlock-warning.js';
import { noSuccessorError, PinnedWorkerGone } from './exit-policy.js';
import { WorkerClient, type ClientOwner } from './worker-client.js';
import { WorkerEnds } from './worker-ends.js';

export interface SupervisorListener {
  /** A worker has been started, has become ready, or has gone. */
  workersChanged(): void;
  /** No worker can be started. Returns whether a pending `ready()` was rejected with the error. */
  gaveUp(error: WarmforkError): boolean;
  /** The one worker of an `rpc()` is gone. Every later call gets this error. */
  exhausted(error: WarmforkError): void;
}

/** Told whether each new worker of a reload (a standby) has started or failed, until the pool switches to them. */
export interface StandbyListener {
  ready(): void;
  failed(error: Error): void;
}

/** What others may read of the scheduler. Only the supervisor tells it of events, so no decision can be forgotten. */
interface SchedulerView extends Readonly<Pick<Scheduler<Job>, 'sizes' | 'isWorkerAwaited'>> {
  readonly jobs: Pick<Scheduler<Job>['jobs'], 'waiting'>;
  readonly workers: Pick<Scheduler<Job>['workers'], 'all' | 'live' | 'find'>;
}

export class Supervisor implements ClientOwner {
  readonly settings: PoolSettings;
  readonly emitter: PoolEmitter;
  readonly tracker: JobTracker;
  readonly scheduler: SchedulerView;
  readonly autoLoad: AutoLoad | undefined;
  readonly clients = new Map<WorkerRecord, WorkerClient>();
  /** Calls of `pool.map` that are waiting for room in the queue. They are woken whenever the queue may have changed. */
  readonly awaitingRoom = new Waiters();
  /** Where new workers come from. */
  lease: TemplateLease;
  readonly #scheduler: Scheduler<Job>;
  readonly #listener: SupervisorListener;
  readonly #ends: WorkerEnds;
  readonly #deadlockWarning: DeadlockWarning;
  readonly #credentials = new CredentialsWatch(
    () => this.clients.keys(),
    (worker) => this.#scheduler.workerRetired(worker),
  );
  readonly #alarm = new Alarm(systemClock, () => this.#report((scheduler) => scheduler.wake()));
  #isCarryingOut = false;

  constructor(lease: TemplateLease, settings: PoolSettings, listener: SupervisorListener) {
    this.lease = lease;
    this.settings = settings;
    this.#listener = listener;
    this.emitter = new PoolEmitter(settings);
    this.tracker = new JobTracker(this.emitter, (jobs) => this.stopSettled(jobs, 'abort'));
    this.scheduler = this.#scheduler = new Scheduler(settings.sizes, systemClock);
    const rejectWaiters = (error: WarmforkError): boolean =>
      [listener.gaveUp(error), this.awaitingRoom.reject(error)].includes(true);
    this.#ends = new WorkerEnds(this.#scheduler, this, rejectWaiters);
    this.#deadlockWarning = new DeadlockWarning(this.#scheduler, settings, (one) => this.clients.get(one)?.jobs ?? []);
    const setLoad = (load: number): void => this.#report(({ jobs }) => (jobs.load = load));
    if (settings.isLoadAuto) this.autoLoad = new AutoLoad(systemClock, () => [...this.clients.values()], setLoad);
  }

  // From the pool's callers.

  /** Returns false if the queue is full, and then also lets the pool grow. */
  hasRoom(settings: JobSettings, bytes: number): boolean {
    const { jobs } = this.#scheduler;
    const { maxQueue, maxQueueBytes } = this.settings;
    if (jobs.waiting.jobs < maxQueue && jobs.waiting.bytes + bytes <= maxQueueBytes) return true;
    if (jobs.hasRoomFor(settings)) return true;
    this.#scheduler.jobRefused();
    // This must not wake `awaitingRoom`, or two blocked maps would wake each other forever.
    this.#carryOutAll();
    return false;
  }

  accept(job: Job): void {
    // Checked before the job is queued, because a retiring worker would still run a job that is queued for it alone.
    if (job.settings.worker !== undefined || job.settings.keyHash !== undefined) this.#credentials.check();
    this.tracker.accept(job);
    this.#scheduler.jobs.add(job);
    this.#carryOutDecisions();
  }

  /** Takes jobs that were settled early out of the queue, or tells their workers to stop them. */
  stopSettled(jobs: Job[], why: CancelReason): void {
    for (const job of jobs) job.queue?.remove(job);
    for (const job of jobs) {
      const client = this.clientOf(job);
      client?.giveUp(job, why);
      if (client) this.#noteStall(client);
    }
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

  clientOf({ worker }: Job): WorkerClient | undefined {
    return worker && this.clients.get(worker);
  }

  // From the pool's lifecycle and its reloads.

  open(): void {
    this.#report((scheduler) => scheduler.open());
  }

  awaitWorker(): void {
    this.#report((scheduler) => scheduler.awaitWorker());
  }

  resize(max: number, idle: number): void {
    this.#report((scheduler) => scheduler.resize(max, idle));
  }

  setWindingDown(isWindingDown: boolean): void {
    this.#report((scheduler) => scheduler.setWindingDown(isWindingDown));
  }

  cancelAll(): void {
    this.cancel(this.#takeAllJobs());
  }

  /** Rejects every unfinished job and kills every worker. */
  killAll(error: Error): void {
    for (const job of this.#takeAllJobs()) this.tracker.reject(job, error);
    for (const { lifecycle } of this.clients.values()) lifecycle.kill('kill');
  }

  /** Starts a reload's new workers, which take no jobs before `cutOver`. */
  startStandbys(lease: TemplateLease, listener: StandbyListener, count?: number): WorkerRecord[] {
    const standbys = this.#scheduler.addStandbys(count);
    for (const worker of standbys) this.#start(worker, lease, listener);
    return standbys;
  }

  /** Switches to the standbys' template, and puts them in the place of the `chosen` workers or of all. Returns those. */
  cutOver(standbys: WorkerRecord[], lease: TemplateLease, chosen?: WorkerRecord[]): WorkerRecord[] {
    const old = chosen ?? [...this.clients.keys()].filter(({ state }) => state !== 'standby');
    this.lease = lease;
    this.#report((scheduler) => scheduler.cutOver(standbys, old));
    return old;
  }

  dropStandbys(standbys: WorkerRecord[]): void {
    this.#report((scheduler) => standbys.forEach((worker) => scheduler.dropStandby(worker)));
  }

  // From the workers' clients.

  jobLeft(client: WorkerClient, time: number, skipped?: Job): void {
    if (skipped) this.#scheduler.jobs.putBack([skipped]);
    this.#scheduler.jobLeft(client.record, time);
    this.#credentials.jobLeft(time);
    this.#noteStall(client);
    this.#carryOutAndNotify();
  }

  clientChanged(client: WorkerClient, takenBack?: Job[]): void {
    if (takenBack) this.#scheduler.jobs.putBack(takenBack);
    this.#noteStall(client);
    this.#carryOutDecisions();
  }

  workerRetired(client: WorkerClient): void {
    this.#scheduler.workerRetired(client.record);
    this.clientChanged(client);
  }

  #report(event: (scheduler: Scheduler<Job>) => void): void {
    event(this.#scheduler);
    this.#carryOutDecisions();
  }

  #noteStall({ record, isStalled, isStuck }: WorkerClient): void {
    this.#scheduler.workers.setStuck(record, isStuck);
    if (isStalled !== record.isStalled) this.#scheduler.workers.setStalled(record, isStalled);
  }

  #carryOutDecisions(): void {
    this.#credentials.markDue();
    this.#carryOutAndNotify();
  }

  #carryOutAndNotify(): void {
    // Carrying out a decision can re-enter this method. The outer loop then picks up any new decisions.
    if (this.#isCarryingOut) return;
    this.#carryOutAll();
    this.emitter.queueChanged(this.#scheduler.jobs.waiting.jobs > 0);
    this.awaitingRoom.resolve();
    if (this.tracker.paused > 0) this.#deadlockWarning.check();
  }

  #carryOutAll(): void {
    this.#isCarryingOut = true;
    try {
      const { jobs } = this.#scheduler;
      if (this.#credentials.isCheckDue && jobs.waiting.jobs > 0 && jobs.hasRoom) this.#credentials.check();
      for (let decision; (decision = this.#scheduler.next());) this.#carryOut(decision);
    } finally {
      this.#isCarryingOut = false;
    }
    this.#alarm.set(this.#scheduler.wakeAt);
  }

  #carryOut({ kind, worker, job }: Decision<Job>): void {
    if (kind === 'start') return this.#start(worker, this.lease);
    if (kind === 'reject') return this.tracker.reject(job, new PinnedWorkerGone(job, this.#scheduler.workers.live()));
    const client = defined(this.clients.get(worker), 'the scheduler decides only about workers that exist');
    if (kind === 'retire') return this.emitter.worker('retire', client.identity);
    if (kind !== 'send') return client.lifecycle.stop(this.settings.job.graceMs);
    client.send(job);
    if (job.settings.isStream) this.#noteStall(client);
  }

  #start(worker: WorkerRecord, lease: TemplateLease, reload?: StandbyListener): void {
    this.#credentials.check();
    const whileStandby = (): StandbyListener | undefined => (worker.state === 'standby' ? reload : undefined);
    const client: WorkerClient = new WorkerClient(this, worker, lease, () => {
      this.emitter.worker('start', client.identity);
      this.#scheduler.workerReady(worker);
      whileStandby()?.ready();
      this.#afterWorkersChanged();
    });
    this.clients.set(worker, client);
    void client.lifecycle.gone.then((end) => {
      this.clients.delete(worker);
      const error = this.#ends.handle(client, end, whileStandby());
      if (this.#scheduler.isExhausted) this.#exhausted(!end.wasReady && error ? error : noSuccessorError(error));
      this.#afterWorkersChanged();
    });
    this.#listener.workersChanged();
  }

  #afterWorkersChanged(): void {
    this.#carryOutDecisions();
    this.#listener.workersChanged();
  }

  /** Empties the queue. Returns the jobs that were queued, and also the unsettled jobs in workers. */
  #takeAllJobs(): Job[] {
    return [...this.#scheduler.jobs.takeAll(), ...[...this.clients.values()].flatMap(({ jobs }) => jobs)];
  }

  #exhausted(error: WarmforkError): void {
    this.killAll(error);
    this.#listener.exhausted(error);
  }
}
