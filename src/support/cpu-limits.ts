// Reads the CPU affinity and cgroup quota of this process on Linux. `root` is the folder that holds /proc and /sys.
import { posix } from 'node:path';
import { readProcFile } from '../../worker-runtime/shared/system/proc-files.js';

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

function quotaIn(root: string, folder: string): number {
  const [quota, period] = readProcFile(root, folder, 'cpu.max')?.split(' ') ?? [
    readProcFile(root, folder, 'cpu.cfs_quota_us'),
    readProcFile(root, folder, 'cpu.cfs_period_us'),
  ];
  const share = Number(quota) / Number(period);
  return share > 0 ? share : Infinity;
}

function unescapeMountPath(path: string): string {
  return path.replaceAll(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));
}

/** This process's cgroup folders that can hold a CPU quota, v1 and v2, each with its ancestors. */
function cgroupFolders(root: string): string[] {
  const memberships = readProcFile(root, 'proc/self/cgroup') ?? '';
  const groups = {
    cgroup: /^\d+:(?:[^:]*,)?cpu(?:,[^:]*)?:(.*)$/m.exec(memberships)?.[1],
    cgroup2: /^0::(.*)$/m.exec(memberships)?.[1],
  };
  const mounts = (readProcFile(root, 'proc/self/mountinfo') ?? '').matchAll(
    /^(?:\S+ ){3}(\S+) (\S+) .*- (cgroup2?) \S+ (\S+)$/gm,
  );
  return [...mounts].flatMap(([, top = '', mountPoint = '', version, options = '']) => {
    const group = groups[version as keyof typeof groups];
    if (group === undefined || (version === 'cgroup' && !options.split(',').includes('cpu'))) return [];
    // Inside a container, the container's own cgroup is mounted as the root of the hierarchy.
    const below = posix.relative(unescapeMountPath(top), group);
    const names = below.startsWith('..') ? [] : below.split('/').filter(Boolean);
    return Array.from({ length: names.length + 1 }, (_, depth) =>
      posix.join(unescapeMountPath(mountPoint), ...names.slice(0, depth)),
    );
  });
}

/** The tightest cgroup quota in CPUs, rounded up; Infinity if there is none. */
export function readQuota(root: string): number {
  return Math.ceil(Math.min(...cgroupFolders(root).map((folder) => quotaIn(root, folder))));
}
