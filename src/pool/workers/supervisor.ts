// Joins the parts of a pool: carries out the scheduler's decisions on real workers, and tells it what they do.
import { systemClock } from '../../../worker-runtime/shared/clock.js';
import { WarmforkError } from '../../../worker-runtime/shared/errors.js';
import { describeFunction, type Serve } from '../../../worker-runtime/shared/protocol/messages.js';
import { keep, type Payload } from '../../../worker-runtime/shared/frames/payloads.js';
import { decodeValue } from '../../../worker-runtime/shared/values/codec.js';
import { exitError, wasKilledWhileStarting } from '../../support/errors.js';
import type { TemplateLease } from '../../template/template-lease.js';
import { WorkerClient, type Death } from './worker-client.js';
import { judgeDeath, noSuccessorError, PinnedWorkerGone } from './exit-policy.js';
import type { PoolEmitter, WorkerIdentity } from '../observe/events.js';
import { AutoLoad } from './auto-load.js';
import { markAsOwn } from '../../support/calls/caller-stack.js';
import { answer } from './parent-calls.js';
import type { Job } from '../jobs/job.js';
import { JobTracker } from './job-tracker.js';
import type { PoolSettings } from '../settings/pool-settings.js';
import type { StandbyListener } from './reload.js';
import type { WorkerRecord } from '../../scheduler/worker-registry.js';
import { Scheduler } from '../../scheduler/scheduler.js';
import type { PoolStats } from '../observe/stats.js';
import { StreamWatch } from './deadlock-warning.js';

export interface SupervisorListener {
  /** A worker has been started, has become ready, or has gone. */
  workersChanged(): void;
  queueChanged(): void;
  /** No worker can be started. Returns whether anybody was waiting to hear it. */
  gaveUp(error: WarmforkError): boolean;
  /** The only worker that there may be is gone. This is the error for every later call. */
  exhausted(error: WarmforkError): void;
}

export class Supervisor {
  readonly scheduler: Scheduler<Job>;
  readonly tracker: JobTracker;
  /** Where new workers come from. */
  lease: TemplateLease;
  readonly #clients = new Map<WorkerRecord, WorkerClient>();
  readonly #settings: PoolSettings;
  readonly #emitter: PoolEmitter;
  readonly #listener: SupervisorListener;
  readonly #streamWatch: StreamWatch;
  readonly #autoLoad: AutoLoad | undefined;

  constructor(lease: TemplateLease, settings: PoolSettings, emitter: PoolEmitter, listener: SupervisorListener) {
    this.lease = lease;
    this.#settings = settings;
    this.#emitter = emitter;
    this.#listener = listener;
    this.tracker = new JobTracker(emitter, (jobs) => this.stopSettled(jobs, 'abort'));
    this.scheduler = new Scheduler<Job>(settings.sizes, systemClock, {
      start: (worker) => this.start(worker, this.lease),
      send: (worker, job) => {
        if (worker.load > 1) this.#autoLoad?.jobWaits();
        return this.#clients.get(worker)!.send(job);
      },
      gone: (job) => this.tracker.reject(job, new PinnedWorkerGone(job, this.scheduler.workers.live())),
      retire: (worker) => emitter.worker('retire', this.#identify(worker)),
      stop: (worker) => this.#clients.get(worker)!.lifecycle.stop(settings.job.graceMs),
      decided: () => {
        listener.queueChanged();
        if (this.tracker.paused > 0) this.#streamWatch.check();
      },
    });
    this.#streamWatch = new StreamWatch(this.scheduler, settings, (worker) => this.#clients.get(worker)?.jobs ?? []);
    if (settings.isLoadAuto) {
      this.#autoLoad = new AutoLoad(systemClock, {
        setLoad: (load) => this.scheduler.setLoad(load),
        recallBehindLongJobs: (time, before) => this.#recallBehindLongJobs(time, before),
      });
    }
  }

  /** Whether it has neither a worker nor a job. */
  get isEmpty(): boolean {
    return this.#clients.size === 0 && this.tracker.unsettled === 0;
  }

  get sentJobs(): Job[] {
    return [...this.#clients.values()].flatMap(({ jobs }) => jobs);
  }

  submit(job: Job): void {
    this.tracker.accept(job);
    this.scheduler.submit(job);
  }

  stopSettled(jobs: Job[], why: 'abort' | 'timeout'): void {
    this.scheduler.withdraw(jobs.filter((job) => job.queue));
    for (const job of jobs) job.worker?.giveUp(job, why);
    this.#listener.workersChanged();
  }

  /** For a stream, which waits for its reader while it is paused. */
  setPaused(job: Job, isPaused: boolean): void {
    this.tracker.setPaused(job, isPaused);
    if (isPaused) this.#streamWatch.check();
  }

  /** Rejects every unfinished job and kills every worker. */
  killAll(error: Error): void {
    for (const job of [...this.scheduler.jobs.takeAll(), ...this.sentJobs]) this.tracker.reject(job, error);
    for (const { lifecycle } of this.#clients.values()) lifecycle.kill('kill');
  }

  signal(id: number, signal: NodeJS.Signals): boolean {
    const worker = this.scheduler.workers.find(id);
    return (worker && this.#clients.get(worker)?.lifecycle.process?.signal(signal)) ?? false;
  }

  async untilGone(workers: WorkerRecord[]): Promise<void> {
    await Promise.all(workers.flatMap((worker) => this.#clients.get(worker)?.lifecycle.gone ?? []));
  }

  stats(): PoolStats {
    const { unsettled, completed, failed, waitMs, runMs } = this.tracker;
    const queued = this.scheduler.jobs.waiting.jobs;
    const workers = [...this.#clients].map(([{ id, state, load, jobs }, { lifecycle }]) => {
      return { id, pid: lifecycle.process?.pid, state: state === 'standby' ? 'starting' : state, load, jobs };
    });
    const times = { waitMs: waitMs.percentiles(), runMs: runMs.percentiles() };
    return { workers, queued, running: unsettled - queued, completed, failed, ...times };
  }

  start(worker: WorkerRecord, lease: TemplateLease, standby?: StandbyListener): void {
    const { scheduler } = this;
    const emitter = this.#emitter;
    const client: WorkerClient = new WorkerClient(lease, this.#requestFor(worker, lease), {
      ready: () => {
        emitter.worker('start', this.#identify(worker));
        if (worker.state === 'standby') standby!.ready();
        else scheduler.workerReady(worker);
        this.#listener.workersChanged();
      },
      startFailed: (error) => this.#startFailed(worker, error, standby),
      exited: (death) => this.#exited(worker, death, standby),
      output: (stream, chunk) => emitter.output(stream, worker.id, chunk),
      started: (job, beganAt) => emitter.jobStarted(job, worker.id, beganAt),
      yielded: (job, payload) => this.#yielded(job, payload),
      outcome: (job, didThrow, payload, beganAt) => this.#settle(job, didThrow, payload, beganAt),
      callLeft: () => scheduler.jobLeft(worker),
      handedBack: (jobs) => scheduler.requeue(jobs.filter((job) => !job.isSettled)),
      timedOut: (job) => this.#timedOut(worker, job),
      stalled: (isStalled) => scheduler.setStalled(worker, isStalled),
      event: (job, payload) => emitter.event(payload, job),
      doneReturned: (payload) => emitter.doneReturned(payload, this.#identify(worker)),
      asked: (job, id, payload, onAnswered) => {
        const question = keep(payload);
        emitter.tell(() => answer(this.#settings, client.lifecycle, id, question).then(onAnswered), job);
      },
      paced: (count, meanMs) => this.#autoLoad?.jobsFinished(count, meanMs),
      retired: () => scheduler.workerRetired(worker),
    });
    this.#clients.set(worker, client);
    this.#listener.workersChanged();
  }

  #requestFor({ id, place }: WorkerRecord, { sentArgs: args }: TemplateLease): Serve {
    const { target, init, done, async, isLoadAuto, serializerName, maxMessageBytes, maxMemoryMb } = this.#settings;
    const functions = { target, args, init, done, reportsDone: this.#settings.onDone !== undefined };
    const limits = { maxMessageBytes, maxMemoryMb };
    return { workerId: id, place, ...functions, async, isLoadAuto, serializer: serializerName, ...limits };
  }

  #identify(worker: WorkerRecord): WorkerIdentity {
    return { id: worker.id, pid: this.#clients.get(worker)!.lifecycle.process!.pid! };
  }

  #yielded(job: Job, payload: Payload): void {
    // Another try would repeat what has been delivered.
    job.retriesLeft = 0;
    try {
      job.extras!.onValue!(this.#settings.serializer.decodeResult(payload));
    } catch (undecodable) {
      this.tracker.reject(job, undecodable);
      this.stopSettled([job], 'abort');
    }
  }

  #settle(job: Job, didThrow: boolean, payload: Payload, beganAt: number): void {
    this.tracker.recordTimes(job, beganAt, systemClock.now());
    try {
      if (didThrow) this.tracker.reject(job, markAsOwn(decodeValue(payload)));
      else this.tracker.resolve(job, this.#settings.serializer.decodeResult(payload));
    } catch (undecodable) {
      this.tracker.reject(job, undecodable);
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

  #timedOut(worker: WorkerRecord, job: Job): void {
    const { name, timeoutMs } = job.settings;
    const message =
      `${describeFunction(this.#settings.target, name)} did not finish within ${timeoutMs} ms in worker ` +
      `${worker.id} (pid ${job.worker?.lifecycle.process?.pid}). Raise \`timeoutMs\` if it needs longer.`;
    this.tracker.reject(job, markAsOwn(new WarmforkError('ERR_JOB_TIMEOUT', message)));
    this.stopSettled([job], 'timeout');
  }

  #startFailed(worker: WorkerRecord, error: WarmforkError | undefined, standby: StandbyListener | undefined): void {
    const isStandby = worker.state === 'standby';
    this.#clients.delete(worker);
    if (error && !isStandby) this.#reportFailedStart(worker, error);
    else this.scheduler.workerExited(worker, []);
    if (error && isStandby) standby!.failed(error);
    if (this.scheduler.isExhausted) this.#exhausted(error ?? noSuccessorError(undefined));
    this.#listener.workersChanged();
  }

  #reportFailedStart(worker: WorkerRecord, error: WarmforkError): void {
    const wasKilled = wasKilledWhileStarting(error);
    const doomed = this.scheduler.startFailed(worker, wasKilled);
    if (doomed) {
      for (const job of doomed) this.tracker.reject(job, error);
      if (!this.#listener.gaveUp(error) && doomed.length === 0) this.#emitter.error(error);
    } else if (this.scheduler.workers.count.ready > 0) {
      this.#emitter.error(error);
    }
  }

  #exited(worker: WorkerRecord, death: Death, standby: StandbyListener | undefined): void {
    const [identity, isStandby] = [this.#identify(worker), worker.state === 'standby'];
    this.#clients.delete(worker);
    const targetName = describeFunction(this.#settings.target, death.started[0]?.settings.name);
    const { newestWorkerId } = this.scheduler;
    const canRetry = newestWorkerId < this.#settings.sizes.maxStarts;
    const { requeued, failed, error } = judgeDeath(death, {
      workerId: worker.id,
      newestWorkerId,
      targetName,
      canRetry,
    });
    for (const job of failed) this.tracker.reject(job, failed.length === 1 ? markAsOwn(error) : error);
    const { exitCode, signal, reason } = death.exit;
    this.#emitter.worker('exit', { ...identity, exitCode, signal, reason });
    this.scheduler.workerExited(worker, requeued);
    if (isStandby) standby!.failed(exitError(`Worker ${worker.id}`, 'before the reload was complete', death.exit));
    else if (error && failed.length === 0) this.#emitter.error(error);
    if (this.scheduler.isExhausted) this.#exhausted(noSuccessorError(error));
    this.#listener.workersChanged();
  }

  #exhausted(error: WarmforkError): void {
    this.killAll(error);
    this.#listener.exhausted(error);
  }
}
