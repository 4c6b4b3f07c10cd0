// Finds this process's control groups on Linux. `root` is the folder that holds /proc and /sys.
import { posix } from 'node:path';
import { readProcFile } from '../../worker-runtime/shared/system/proc-files.js';

function unescapeMountPath(path: string): string {
  return path.replaceAll(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));
}

/** The folders that can hold a limit of `controller`, in cgroup v1 and v2: this process's own, and then its ancestors. */
export function cgroupFolders(root: string, controller: 'cpu' | 'pids'): string[] {
  const memberships = readProcFile(root, 'proc/self/cgroup') ?? '';
  const groups = {
    cgroup: new RegExp(String.raw`^\d+:(?:[^:]*,)?${controller}(?:,[^:]*)?:(.*)$`, 'm').exec(memberships)?.[1],
    cgroup2: /^0::(.*)$/m.exec(memberships)?.[1],
  };
  const mounts = (readProcFile(root, 'proc/self/mountinfo') ?? '').matchAll(
    /^(?:\S+ ){3}(\S+) (\S+) .*- (cgroup2?) \S+ (\S+)$/gm,
  );
  return [...mounts].flatMap(([, top = '', mountPoint = '', version, options = '']) => {
    const group = groups[version as keyof typeof groups];
    if (group === undefined || (version === 'cgroup' && !options.split(',').includes(controller))) return [];
    // Inside a container, the container's own cgroup is mounted as the root of the hierarchy.
    const below = posix.relative(unescapeMountPath(top), group);
    const names = below.startsWith('..') ? [] : below.split('/').filter(Boolean);
    return Array.from({ length: names.length + 1 }, (_, levelsUp) =>
      posix.join(root, unescapeMountPath(mountPoint), ...names.slice(0, names.length - levelsUp)),
    );
  });
}
