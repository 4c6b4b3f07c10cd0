// Finds the limit on processes that has made a start fail. Linux counts each thread as a process.
import { readdirSync } from 'node:fs';
import { posix } from 'node:path';
import { readProcFile } from '../../worker-runtime/shared/system/proc-files.js';
import { cgroupFolders } from '../support/cgroups.js';

/**
 * A limit counts as reached if it leaves no room for two Node processes of up to 11 threads each. The margin is needed
 * because the failed process, and perhaps its template, have already exited when threads are counted.
 */
const THREADS_NEEDED = 22;

const ADVICE = 'Each worker takes up to 11: raise the limit, or lower `max`.';

const read = (...path: string[]): string => readProcFile(...path) ?? '';

const realUserIn = (status: string): string | undefined => /^Uid:\s*(\d+)/m.exec(status)?.[1];

function countThreads(root: string, user: string): number {
  let count = 0;
  for (const pid of readdirSync(posix.join(root, 'proc')).filter((name) => /^\d+$/.test(name))) {
    const status = read(root, 'proc', pid, 'status');
    if (realUserIn(status) === user) count += Number(/^Threads:\s*(\d+)/m.exec(status)?.[1] ?? 1);
  }
  return count;
}

function userLimit(root: string): string | undefined {
  const limit = Number(/^Max processes\s+(\d+)/m.exec(read(root, 'proc/self/limits'))?.[1]);
  const user = realUserIn(read(root, 'proc/self/status'));
  // The limit does not apply to root.
  if (Number.isNaN(limit) || user === undefined || user === '0') return undefined;
  const count = countThreads(root, user);
  if (limit - count >= THREADS_NEEDED) return undefined;
  return `\`ulimit -u\` (systemd's LimitNPROC) allows this user ${limit} processes and threads, and ${count} are in use.`;
}

function cgroupLimit(root: string): string | undefined {
  for (const folder of cgroupFolders(root, 'pids')) {
    const [limit, count] = [parseInt(read(folder, 'pids.max')), parseInt(read(folder, 'pids.current'))];
    if (limit - count < THREADS_NEEDED)
      return `The cgroup's pids.max (Docker's --pids-limit, systemd's TasksMax) allows ${limit} processes and threads, and ${count} are in use.`;
  }
  return undefined;
}

/** Describes the limit that was reached, if any, and what to do. `root` is the folder that holds /proc and /sys. */
export function describeProcessLimit(root = '/'): string | undefined {
  try {
    const reached = userLimit(root) ?? cgroupLimit(root);
    return reached && `${reached} ${ADVICE}`;
  } catch {
    return undefined; // /proc cannot be read if file descriptors have run out too.
  }
}
