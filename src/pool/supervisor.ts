// Joins the parts of a pool: carries out the scheduler's decisions on real workers, and tells it what they do.
import { systemClock } from '../../worker-runtime/clock.js';
import { WarmforkError } from '../../worker-runtime/protocol/errors.js';
import { describeFunction, type Serve } from '../../worker-runtime/protocol/messages.js';
import { keep, type Payload } from '../../worker-runtime/protocol/payloads.js';
import { decodeValue } from '../../worker-runtime/protocol/values/codec.js';
import { exitError, wasKilledWhileStarting } from '../errors.js';
import type { Snapshot } from '../process/snapshot.js';
import { WorkerClient, type Death } from '../rpc/worker-client.js';
import { judgeDeath, noSuccessorError, PinnedWorkerGone } from './aftermath.js';
import type { Announcer, WorkerIdentity } from './announcer.js';
import { AutoLoad } from './auto-load.js';
import { markAsOwn } from './caller-stack.js';
import { answer } from './exposed.js';
import type { Job } from './job.js';
import { Ledger } from './ledger.js';
import type { PoolSettings } from './options.js';
import type { StandbyListener } from './reload.js';
import type { Slot } from './roster.js';
import { Scheduler } from './scheduler.js';
import type { PoolStats } from './stats.js';
import { StreamWatch } from './stream-watch.js';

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
  readonly ledger: Ledger;
  /** Where new workers come from. */
  snapshot: Snapshot;
  readonly #clients = new Map<Slot, WorkerClient>();
  readonly #settings: PoolSettings;
  readonly #announcer: Announcer;
  readonly #listener: SupervisorListener;
  readonly #streamWatch: StreamWatch;
  readonly #autoLoad: AutoLoad | undefined;

  constructor(snapshot: Snapshot, settings: PoolSettings, announcer: Announcer, listener: SupervisorListener) {
    this.snapshot = snapshot;
    this.#settings = settings;
    this.#announcer = announcer;
    this.#listener = listener;
    this.ledger = new Ledger(announcer, (jobs) => this.stopSettled(jobs, 'abort'));
    this.scheduler = new Scheduler<Job>(settings.sizes, systemClock, {
      start: (worker) => this.start(worker, this.snapshot),
      send: (worker, job) => {
        if (worker.load > 1) this.#autoLoad?.jobWaits();
        return this.#clients.get(worker)!.send(job);
      },
      gone: (job) => this.ledger.reject(job, new PinnedWorkerGone(job, this.scheduler.roster.live())),
      retire: (worker) => announcer.worker('retire', this.#identify(worker)),
      stop: (worker) => this.#clients.get(worker)!.life.stop(settings.job.graceMs),
      decided: () => {
        listener.queueChanged();
        if (this.ledger.paused > 0) this.#streamWatch.check();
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
    return this.#clients.size === 0 && this.ledger.unsettled === 0;
  }

  get sentJobs(): Job[] {
    return [...this.#clients.values()].flatMap(({ jobs }) => jobs);
  }

  submit(job: Job): void {
    this.ledger.accept(job);
    this.scheduler.submit(job);
  }

  stopSettled(jobs: Job[], why: 'abort' | 'timeout'): void {
    this.scheduler.withdraw(jobs.filter((job) => job.queue));
    for (const job of jobs) job.worker?.giveUp(job, why);
    this.#listener.workersChanged();
  }

  /** For a stream, which waits for its reader while it is paused. */
  setPaused(job: Job, isPaused: boolean): void {
    this.ledger.setPaused(job, isPaused);
    if (isPaused) this.#streamWatch.check();
  }

  /** Rejects every unfinished job and kills every worker. */
  killAll(error: Error): void {
    for (const job of [...this.scheduler.jobs.takeAll(), ...this.sentJobs]) this.ledger.reject(job, error);
    for (const { life } of this.#clients.values()) life.kill('kill');
  }

  signal(id: number, signal: NodeJS.Signals): boolean {
    const worker = this.scheduler.roster.find(id);
    return (worker && this.#clients.get(worker)?.life.process?.signal(signal)) ?? false;
  }

  async untilGone(workers: Slot[]): Promise<void> {
    await Promise.all(workers.flatMap((worker) => this.#clients.get(worker)?.life.gone ?? []));
  }

  stats(): PoolStats {
    const { unsettled, completed, failed, waitMs, runMs } = this.ledger;
    const queued = this.scheduler.jobs.waiting.jobs;
    const workers = [...this.#clients].map(([{ id, state, load, jobs }, { life }]) => {
      return { id, pid: life.process?.pid, state: state === 'standby' ? 'starting' : state, load, jobs };
    });
    const times = { waitMs: waitMs.percentiles(), runMs: runMs.percentiles() };
    return { workers, queued, running: unsettled - queued, completed, failed, ...times };
  }

  start(worker: Slot, snapshot: Snapshot, standby?: StandbyListener): void {
    const { scheduler } = this;
    const announcer = this.#announcer;
    const client: WorkerClient = new WorkerClient(snapshot, this.#requestFor(worker, snapshot), {
      ready: () => {
        announcer.worker('start', this.#identify(worker));
        if (worker.state === 'standby') standby!.ready();
        else scheduler.workerReady(worker);
        this.#listener.workersChanged();
      },
      startFailed: (error) => this.#startFailed(worker, error, standby),
      exited: (death) => this.#exited(worker, death, standby),
      output: (stream, chunk) => announcer.output(stream, worker.id, chunk),
      started: (job, beganAt) => announcer.jobStarted(job, worker.id, beganAt),
      yielded: (job, payload) => this.#yielded(job, payload),
      outcome: (job, didThrow, payload, beganAt) => this.#settle(job, didThrow, payload, beganAt),
      callLeft: () => scheduler.jobLeft(worker),
      handedBack: (jobs) => scheduler.requeue(jobs.filter((job) => !job.isSettled)),
      timedOut: (job) => this.#timedOut(worker, job),
      stalled: (isStalled) => scheduler.setStalled(worker, isStalled),
      event: (job, payload) => announcer.event(payload, job),
      doneReturned: (payload) => announcer.doneReturned(payload, this.#identify(worker)),
      asked: (job, id, payload, onAnswered) => {
        const question = keep(payload);
        announcer.tell(() => answer(this.#settings, client.life, id, question).then(onAnswered), job);
      },
      paced: (count, meanMs) => this.#autoLoad?.jobsFinished(count, meanMs),
      retired: () => scheduler.workerRetired(worker),
    });
    this.#clients.set(worker, client);
    this.#listener.workersChanged();
  }

  #requestFor({ id, place }: Slot, { sentArgs: args }: Snapshot): Serve {
    const { target, init, done, async, isLoadAuto, serializerName, maxMessageBytes, maxMemoryMb } = this.#settings;
    const functions = { target, args, init, done, reportsDone: this.#settings.onDone !== undefined };
    const limits = { maxMessageBytes, maxMemoryMb };
    return { workerId: id, place, ...functions, async, isLoadAuto, serializer: serializerName, ...limits };
  }

  #identify(worker: Slot): WorkerIdentity {
    return { id: worker.id, pid: this.#clients.get(worker)!.life.process!.pid! };
  }

  #yielded(job: Job, payload: Payload): void {
    // Another try would repeat what has been delivered.
    job.retriesLeft = 0;
    try {
      job.extras!.onValue!(this.#settings.serializer.decodeResult(payload));
    } catch (undecodable) {
      this.ledger.reject(job, undecodable);
      this.stopSettled([job], 'abort');
    }
  }

  #settle(job: Job, didThrow: boolean, payload: Payload, beganAt: number): void {
    this.ledger.recordTimes(job, beganAt, systemClock.now());
    try {
      if (didThrow) this.ledger.reject(job, markAsOwn(decodeValue(payload)));
      else this.ledger.resolve(job, this.#settings.serializer.decodeResult(payload));
    } catch (undecodable) {
      this.ledger.reject(job, undecodable);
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

  #timedOut(worker: Slot, job: Job): void {
    const { name, timeoutMs } = job.settings;
    const message =
      `${describeFunction(this.#settings.target, name)} did not finish within ${timeoutMs} ms in worker ` +
      `${worker.id} (pid ${job.worker?.life.process?.pid}). Raise \`timeoutMs\` if it needs longer.`;
    this.ledger.reject(job, markAsOwn(new WarmforkError('ERR_JOB_TIMEOUT', message)));
    this.stopSettled([job], 'timeout');
  }

  #startFailed(worker: Slot, error: WarmforkError | undefined, standby: StandbyListener | undefined): void {
    const isStandby = worker.state === 'standby';
    this.#clients.delete(worker);
    if (error && !isStandby) this.#reportFailedStart(worker, error);
    else this.scheduler.workerExited(worker, []);
    if (error && isStandby) standby!.failed(error);
    if (this.scheduler.isExhausted) this.#exhausted(error ?? noSuccessorError(undefined));
    this.#listener.workersChanged();
  }

  #reportFailedStart(worker: Slot, error: WarmforkError): void {
    const wasKilled = wasKilledWhileStarting(error);
    const doomed = this.scheduler.startFailed(worker, wasKilled);
    if (doomed) {
      for (const job of doomed) this.ledger.reject(job, error);
      if (!this.#listener.gaveUp(error) && doomed.length === 0) this.#announcer.error(error);
    } else if (this.scheduler.roster.count.ready > 0) {
      this.#announcer.error(error);
    }
  }

  #exited(worker: Slot, death: Death, standby: StandbyListener | undefined): void {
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
    for (const job of failed) this.ledger.reject(job, failed.length === 1 ? markAsOwn(error) : error);
    const { exitCode, signal, reason } = death.exit;
    this.#announcer.worker('exit', { ...identity, exitCode, signal, reason });
    this.scheduler.workerExited(worker, requeued);
    if (isStandby) standby!.failed(exitError(`Worker ${worker.id}`, 'before the reload was complete', death.exit));
    else if (error && failed.length === 0) this.#announcer.error(error);
    if (this.scheduler.isExhausted) this.#exhausted(noSuccessorError(error));
    this.#listener.workersChanged();
  }

  #exhausted(error: WarmforkError): void {
    this.killAll(error);
    this.#listener.exhausted(error);
  }
}
