// Every template and worker leads a process group of its own. Ctrl-C in a terminal then reaches only the parent, and
// one signal ends a process together with everything that it started.
import { constants } from 'node:os';
import type { ExitStatus } from '../protocol/bodies.js';

export const HAS_PROCESS_GROUPS = process.platform !== 'win32';

export function killGroup(leader: number): void {
  try {
    process.kill(HAS_PROCESS_GROUPS ? -leader : leader, 'SIGKILL');
  } catch {
    // The group has no processes left.
  }
}

/** Reads a status as waitpid(2) gives it. */
export function decodeWaitStatus(status: number): ExitStatus {
  const number = status & 0x7f;
  if (number === 0) return { exitCode: (status >> 8) & 0xff, signal: null };
  const name = Object.entries(constants.signals).find(([, value]) => value === number)?.[0];
  return { exitCode: null, signal: (name ?? `SIG${number}`) as NodeJS.Signals };
}
