// A template normally reports its workers' exits. This file detects an exit when the template is dead or stuck.
import { systemClock } from '../../worker-runtime/shared/clock.js';
import { codeOf } from '../../worker-runtime/shared/errors.js';
import type { ExitStatus } from '../../worker-runtime/shared/protocol/bodies.js';
import { loadAddon } from '../../worker-runtime/shared/system/addon.js';
import { readProcFile } from '../../worker-runtime/shared/system/proc-files.js';
import { decodeWaitStatus } from '../../worker-runtime/shared/system/process-group.js';

/** True for a zombie too. A negative `pid` means a process group. */
function exists(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) !== 'ESRCH';
  }
}

function zombieStatus(pid: number): number | undefined {
  const stat = readProcFile(`/proc/${pid}/stat`) ?? '';
  // `fields` starts at field 3 of proc_pid_stat(5), which is the state. Field 52 is the exit status.
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  return fields[0] === 'Z' ? Number(fields[49]) : undefined;
}

export class ExitWatch {
  readonly #pid: number;
  readonly #watch: number | undefined;

  constructor(pid: number) {
    this.#pid = pid;
    this.#watch = loadAddon().addon?.watchProcess(pid);
  }

  /** Returns `unknown` if another process has reaped this one and the kernel has not kept the exit status. */
  poll(): ExitStatus | 'running' | 'unknown' {
    const isGone = !exists(this.#pid);
    const kept = this.#watch === undefined ? undefined : loadAddon().addon?.watchedStatus(this.#watch);
    const status = kept ?? zombieStatus(this.#pid);
    if (status !== undefined) return decodeWaitStatus(status);
    return isGone ? 'unknown' : 'running';
  }

  close(): void {
    if (this.#watch !== undefined) loadAddon().addon?.close(this.#watch);
  }
}

/**
 * When this process is pid 1, as in a container, it adopts the orphans of a dead process's group. Node would leave them
 * as zombies, so reap them here. The group's leader is such an orphan too if its template died first.
 */
export function reapAdoptedGroup(leader: number, delayMs = 1): void {
  const { addon } = loadAddon();
  if (process.pid !== 1 || !addon) return;
  while (typeof addon.reap(-leader) === 'number');
  if (exists(-leader)) systemClock.after(delayMs, () => reapAdoptedGroup(leader, Math.min(2 * delayMs, 1000)));
}
