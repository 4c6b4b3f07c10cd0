import { NO_CALL } from '../shared/frames/frames.js';
import type { JobCost } from '../shared/protocol/bodies.js';
import { loadAddon } from '../shared/system/addon.js';
import { readProcFile } from '../shared/system/proc-files.js';
import { addonForLimits } from './restrictions.js';

/** With the addon, this includes the processes that jobs have started. */
function usedCpuMs(): number {
  const { addon } = loadAddon();
  if (addon) return addon.usedCpuMs();
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

/** The kernel keeps only the peak of all resident memory. So mapped files and what the fork has given are taken off. */
function peakMemoryMb(): number {
  const status = readProcFile('/proc/self/status') ?? '';
  const kbOf = (field: string): number => Number(new RegExp(`^${field}:\\s+(\\d+)`, 'm').exec(status)?.[1] ?? 0);
  if (kbOf('VmHWM') === 0) return process.resourceUsage().maxRSS / 1024;
  const inheritedKb = (loadAddon().addon?.inheritedBytes() ?? 0) / 1024;
  return Math.max(0, kbOf('VmHWM') - kbOf('RssFile') - kbOf('RssShmem') - inheritedKb) / 1024;
}

/** Counts the CPU time of the jobs that have a limit or a listener. A job is charged all that the worker uses meanwhile. */
export class JobMeter {
  readonly #lifeline: number;
  /** By call id, in values of `usedCpuMs`. */
  readonly #running = new Map<number, { startMs: number; deadlineMs: number }>();

  constructor(lifeline: number) {
    this.#lifeline = lifeline;
  }

  /** Throws if the limit cannot be enforced. */
  start(callId: number, limitMs = Infinity): void {
    if (limitMs < Infinity) addonForLimits().enforceLimits(this.#lifeline, 0);
    const startMs = usedCpuMs();
    this.#running.set(callId, { startMs, deadlineMs: startMs + limitMs });
    if (limitMs < Infinity) this.#setEarliestDeadline();
  }

  /** Never returns if the job has passed its limit. */
  end(callId: number, wantsCost: boolean): JobCost | undefined {
    const job = this.#running.get(callId);
    this.#running.delete(callId);
    if (job && job.deadlineMs < Infinity) this.#setEarliestDeadline();
    return job && wantsCost
      ? { cpuMs: Math.max(0, usedCpuMs() - job.startMs), peakMemoryMb: peakMemoryMb() }
      : undefined;
  }

  #setEarliestDeadline(): void {
    let [earliestMs, blamed] = [Infinity, NO_CALL];
    for (const [callId, { deadlineMs }] of this.#running) {
      if (deadlineMs < earliestMs) [earliestMs, blamed] = [deadlineMs, callId];
    }
    addonForLimits().setCpuDeadline(earliestMs, blamed);
  }
}
