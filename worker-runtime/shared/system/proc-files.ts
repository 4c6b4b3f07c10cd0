import { readFileSync } from 'node:fs';
import { posix } from 'node:path';

/** Reads a file in /proc or /sys. Undefined if that fails, as outside Linux or when file descriptors have run out. */
export function readProcFile(...path: string[]): string | undefined {
  try {
    return readFileSync(posix.join(...path), 'latin1').trim();
  } catch {
    return undefined;
  }
}

/** Undefined if smaps_rollup is unavailable: outside Linux, under gVisor or under Node's permission model. */
export function memoryOf(pid: number | 'self'): { privateKb: number; sharedKb: number } | undefined {
  const rollup = readProcFile(`/proc/${pid}/smaps_rollup`) ?? '';
  const kbOf = (field: string): number => Number(new RegExp(`^${field}: +(\\d+)`, 'm').exec(rollup)?.[1] ?? 0);
  const privateKb = kbOf('Private_Dirty') + kbOf('SwapPss');
  return privateKb > 0 ? { privateKb, sharedKb: kbOf('Rss') - kbOf('Private_Dirty') } : undefined;
}
