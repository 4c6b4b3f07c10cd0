// Every template and worker leads a process group of its own. Ctrl-C in a terminal then reaches only the parent, and
// one signal ends a process together with everything that it started.
import { constants } from 'node:os';
import type { ExitStatus } from '../protocol/bodies.js';

export const HAS_PROCESS_GROUPS = process.platform !== 'win32';

function kill(target: number): void {
  try {
    process.kill(target, 'SIGKILL');
  } catch {
    // No such process is left.
  }
}

export const killGroup = (leader: number): void => kill(HAS_PROCESS_GROUPS ? -leader : leader);

/** For a process that has not been reaped. One that has only just been forked does not lead its group yet. */
export function killWithGroup(pid: number): void {
  if (HAS_PROCESS_GROUPS) kill(pid);
  killGroup(pid);
}

/** Reads a status as waitpid(2) gives it. */
export function decodeWaitStatus(status: number): ExitStatus {
  const number = status & 0x7f;
  if (number === 0) return { exitCode: (status >> 8) & 0xff, signal: null };
  const name = Object.entries(constants.signals).find(([, value]) => value === number)?.[0];
  return { exitCode: null, signal: (name ?? `SIG${number}`) as NodeJS.Signals };
}
