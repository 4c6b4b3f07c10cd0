// Reads the CPU affinity and cgroup quota of this process on Linux. `root` is the folder that holds /proc and /sys.
import { readProcFile } from '../../worker-runtime/shared/system/proc-files.js';
import { cgroupFolders } from './cgroups.js';

/** Reads a list such as `0-3,8`. */
function parseCpuList(list: string | undefined): number[] {
  return [...(list ?? '').matchAll(/(\d+)(?:-(\d+))?/g)].flatMap(([, first, last = first]) =>
    Array.from({ length: Number(last) - Number(first) + 1 }, (_, offset) => Number(first) + offset),
  );
}

/** Counts the execution units in this process's affinity mask, and their cores. An unknown count is undefined. */
export function readAffinity(root: string): { eus?: number; cpus?: number } {
  const allowed = parseCpuList(/^Cpus_allowed_list:\s*(.*)$/m.exec(readProcFile(root, 'proc/self/status') ?? '')?.[1]);
  const online = new Set(parseCpuList(readProcFile(root, 'sys/devices/system/cpu/online')));
  const units = allowed.filter((unit) => online.size === 0 || online.has(unit));
  if (units.length === 0) return {};
  const cores = units.map((unit) =>
    readProcFile(root, `sys/devices/system/cpu/cpu${unit}/topology/thread_siblings_list`),
  );
  return { eus: units.length, cpus: cores.includes(undefined) ? undefined : new Set(cores).size };
}

function quotaIn(folder: string): number {
  const [quota, period] = readProcFile(folder, 'cpu.max')?.split(' ') ?? [
    readProcFile(folder, 'cpu.cfs_quota_us'),
    readProcFile(folder, 'cpu.cfs_period_us'),
  ];
  const share = Number(quota) / Number(period);
  return share > 0 ? share : Infinity;
}

/** The tightest cgroup quota in CPUs, rounded up; Infinity if there is none. */
export function readQuota(root: string): number {
  return Math.ceil(Math.min(...cgroupFolders(root, 'cpu').map(quotaIn)));
}
