import { Alarm } from '../../dist/src/pool/workers/alarm.js';
import { Scheduler } from '../../dist/src/scheduler/scheduler.js';
import { VirtualClock } from '../helpers/virtual-clock.js';

const DEFAULTS = { max: 4, idle: 0, load: 2, maxJobs: Infinity, maxStarts: Infinity, startMs: 100, stopMs: 10_000 };

/** A scheduler whose workers are records, and do only what the test says. */
export function simulate(options, onDecision = () => {}) {
  const sizes = { ...DEFAULTS, maxIdle: options.max ?? DEFAULTS.max, ...options };
  const clock = new VirtualClock();
  const workers = [];
  const gone = [];
  const recordOf = (slot) => workers.find((worker) => worker.slot === slot);
  const carryOut = {
    start(slot) {
      workers.push({ slot, jobs: [], startedAt: clock.now() });
      onDecision('start', workers.at(-1));
    },
    send(slot, job) {
      onDecision('send', recordOf(slot), job);
      recordOf(slot).jobs.push(job);
    },
    retire: (slot) => onDecision('retire', recordOf(slot)),
    reject: (_, job) => gone.push(job),
    stop(slot) {
      recordOf(slot).stoppedAt = clock.now();
      onDecision('stop', recordOf(slot));
    },
  };
  const scheduler = new Scheduler(sizes, clock);
  const alarm = new Alarm(clock, () => tell(() => scheduler.wake()));
  /** Tells the scheduler something, and carries out what it decides. */
  function tell(news) {
    const answer = news(scheduler);
    for (let decision; (decision = scheduler.next());) carryOut[decision.kind](decision.worker, decision.job);
    alarm.set(scheduler.wakeAt);
    return answer;
  }
  let jobCount = 0;
  return {
    sizes,
    clock,
    scheduler,
    workers,
    gone,
    tell,
    inState: (...states) => workers.filter(({ slot }) => states.includes(slot.state)),
    submit(count = 1, placement) {
      return Array.from({ length: count }, () => {
        const job = { id: ++jobCount, number: jobCount, bytes: 1, settings: { priority: 0, ...placement } };
        tell(() => scheduler.jobs.add(job));
        return job;
      });
    },
    ready: (worker) => tell(() => scheduler.workerReady(worker.slot)),
    finish(worker) {
      const job = worker.jobs.shift();
      tell(() => scheduler.jobLeft(worker.slot));
      return job;
    },
    exit: (worker) => tell(() => scheduler.workerExited(worker.slot, worker.jobs.splice(0))),
    failStart: (worker, wasKilled = false) => tell(() => scheduler.startFailed(worker.slot, wasKilled)),
  };
}
