// Writes the pools' diagnostics messages to a file in Chrome's JSON trace format, which Perfetto can open.
import { closeSync, openSync, writeFileSync } from 'node:fs';
import { now } from '../../../worker-runtime/shared/clock.js';
import { codeOf, describeThrown } from '../../../worker-runtime/shared/errors.js';
import { warn } from '../../support/errors.js';
import { JOB_CHANNELS, WORKER_CHANNELS } from './diagnostics.js';
import type { JobEndMessage, JobStartMessage, WorkerMessage } from './diagnostics.js';

const FLUSH_FROM_CHARACTERS = 65_536;

/** A trace that is being written. */
export interface Trace extends Disposable {
  /** Stops tracing and completes the file. This also happens automatically when the program exits. */
  close(): void;
}

/** A row in the trace viewer. Slices in a row must not overlap, so a worker with concurrent jobs gets several. */
interface Lane {
  pid: number;
  tid: number;
  job?: JobStartMessage;
  freeAt: number;
}

const microseconds = (ms: number): number => Math.round(ms * 1000);

class TraceWriter {
  readonly #descriptor: number;
  #text = '[';
  #separator = '';
  #hasFailed = false;
  #laneCount = 0;
  readonly #namedPools = new Set<number>();
  /** By pool and worker. */
  readonly #lanes = new Map<string, Lane[]>();
  readonly #laneOfJob = new Map<number, Lane>();

  constructor(path: string | URL) {
    this.#descriptor = openSync(path, 'w');
  }

  jobStarted(job: JobStartMessage): void {
    const lane = this.#lanesOf(job).find((one) => !one.job) ?? this.#addLane(job);
    lane.job = job;
    this.#laneOfJob.set(job.jobId, lane);
  }

  jobEnded({ jobId, time, status, error, cpuMs, peakMemoryMb }: JobEndMessage): void {
    const code = codeOf(error);
    const failure = status === 'rejected' && {
      error: describeThrown(error),
      ...(typeof code === 'string' && { code }),
    };
    this.#endSlice(this.#laneOfJob.get(jobId), time, { status, cpuMs, peakMemoryMb, ...failure });
  }

  worker(name: string, message: WorkerMessage): void {
    const { poolId, workerId, time, ...args } = message;
    const lanes = this.#lanesOf(message);
    const { pid, tid } = lanes[0] ?? this.#addLane(message);
    if (name === 'exit') {
      for (const lane of lanes) this.#endSlice(lane, time, { status: 'retried' });
      this.#lanes.delete(`${poolId} ${workerId}`);
    }
    this.#write({ ph: 'i', s: 't', name, pid, tid, ts: microseconds(time), args });
  }

  close(time: number): void {
    for (const lane of this.#laneOfJob.values()) this.#endSlice(lane, time, { status: 'unfinished' });
    this.#text += '\n]\n';
    this.#flush();
    closeSync(this.#descriptor);
  }

  #lanesOf({ poolId, workerId }: WorkerMessage | JobStartMessage): Lane[] {
    const key = `${poolId} ${workerId}`;
    const lanes = this.#lanes.get(key) ?? [];
    this.#lanes.set(key, lanes);
    return lanes;
  }

  #addLane(message: WorkerMessage | JobStartMessage): Lane {
    const { poolId: pid, workerId } = message;
    if (!this.#namedPools.has(pid)) this.#write({ ph: 'M', name: 'process_name', pid, args: { name: `pool ${pid}` } });
    this.#namedPools.add(pid);
    // Offset the `tid`, because Perfetto treats a thread whose id equals its process's id as the main thread.
    const lane = { pid, tid: 1_000_000 + ++this.#laneCount, freeAt: 0 };
    const count = this.#lanesOf(message).push(lane);
    const name = count === 1 ? `worker ${workerId}` : `worker ${workerId} (${count})`;
    this.#write({ ph: 'M', name: 'thread_name', pid, tid: lane.tid, args: { name } });
    return lane;
  }

  #endSlice(lane: Lane | undefined, time: number, outcome: object): void {
    if (!lane?.job) return;
    const { pid, tid, job } = lane;
    const ts = Math.max(microseconds(job.time), lane.freeAt);
    lane.freeAt = Math.max(ts, microseconds(time));
    lane.job = undefined;
    this.#laneOfJob.delete(job.jobId);
    const args = { jobId: job.jobId, waitMs: job.waitMs, ...outcome };
    this.#write({ ph: 'X', name: job.target, pid, tid, ts, dur: lane.freeAt - ts, args });
  }

  #write(event: object): void {
    this.#text += `${this.#separator}\n${JSON.stringify(event)}`;
    this.#separator = ',';
    if (this.#text.length >= FLUSH_FROM_CHARACTERS) this.#flush();
  }

  #flush(): void {
    try {
      if (!this.#hasFailed) writeFileSync(this.#descriptor, this.#text);
    } catch (error) {
      this.#hasFailed = true;
      warn(`The trace is incomplete: ${describeThrown(error)}`, 'WARMFORK_TRACE');
    }
    this.#text = '';
  }
}

/** Records the jobs of every pool from now on, with a lane for each worker. Open the file at ui.perfetto.dev. */
export function trace(path: string | URL): Trace {
  const writer = new TraceWriter(path);
  const subscriptions = [
    [JOB_CHANNELS.start, (message: unknown) => writer.jobStarted(message as JobStartMessage)] as const,
    [JOB_CHANNELS.end, (message: unknown) => writer.jobEnded(message as JobEndMessage)] as const,
    ...Object.entries(WORKER_CHANNELS).map(
      ([name, channel]) => [channel, (message: unknown) => writer.worker(name, message as WorkerMessage)] as const,
    ),
  ];
  const close = (): void => {
    if (subscriptions.length === 0) return;
    for (const [channel, listener] of subscriptions.splice(0)) channel.unsubscribe(listener);
    process.off('exit', close);
    writer.close(now());
  };
  for (const [channel, listener] of subscriptions) channel.subscribe(listener);
  process.on('exit', close);
  return { close, [Symbol.dispose]: close };
}
