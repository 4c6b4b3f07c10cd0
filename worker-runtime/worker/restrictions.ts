// Imposes a pool's `limits`, `nice`, `gid` and `uid` on this process. Whatever cannot be imposed fails the start.
import { readdirSync } from 'node:fs';
import { getPriority, setPriority, userInfo } from 'node:os';
import { codeOf } from '../shared/errors.js';
import type { Restrictions } from '../shared/protocol/bodies.js';
import { loadAddon, type Addon } from '../shared/system/addon.js';
import { readProcFile } from '../shared/system/proc-files.js';

const LOWEST_PRIORITY = 19;

/** Throws if there is no addon. */
export function addonForLimits(): Addon {
  const { addon, problem } = loadAddon();
  if (!addon) throw new Error(`\`limits\` need warmfork's addon in each worker. ${problem}`);
  return addon;
}

/** On Linux each thread has a priority of its own, which the threads that it starts inherit. */
function lowerPriority(by: number): void {
  const nice = Math.min(LOWEST_PRIORITY, getPriority() + by);
  if (process.platform !== 'linux') return setPriority(nice);
  const done = new Set<string>();
  const listOthers = (): string[] => readdirSync('/proc/self/task').filter((thread) => !done.has(thread));
  for (let threads = listOthers(); threads.length > 0; threads = listOthers()) {
    for (const thread of threads) {
      done.add(thread);
      try {
        if (getPriority(Number(thread)) < nice) setPriority(Number(thread), nice);
      } catch (error) {
        // Otherwise the thread has just ended.
        if (codeOf((error as { info?: unknown }).info) !== 'ESRCH') throw error;
      }
    }
  }
}

/** `process`, on a system that has users. */
type WithUsers = Required<Pick<NodeJS.Process, 'getuid' | 'geteuid' | 'seteuid' | 'setuid' | 'setgid' | 'setgroups'>>;

/** Node can look up only the effective user, so this becomes that user for a moment. */
function primaryGroupOf(uid: number | string, system: WithUsers): number {
  const own = system.geteuid();
  system.seteuid(uid);
  try {
    return userInfo().gid;
  } catch {
    throw new Error(`The user ${uid} has no entry in the user database, and so no group. Give \`gid\` too.`);
  } finally {
    system.seteuid(own);
  }
}

function changeUser({ uid, gid }: Restrictions): void {
  if (!process.setuid) throw new Error(`\`uid\` and \`gid\` do not exist on ${process.platform}.`);
  const system = process as WithUsers;
  // With `uid` alone, the worker would stay in the parent's group, which is often root's.
  const group = gid ?? (uid === undefined ? undefined : primaryGroupOf(uid, system));
  system.setgroups([]);
  if (group !== undefined) system.setgid(group);
  if (uid === undefined) return;
  system.setuid(uid);
  // Linux drops capabilities only when root becomes another user. Node cannot drop them in its other threads.
  const hasCapabilities = /^CapPrm:\s*0*[1-9a-f]/m.test(readProcFile('/proc/self/status') ?? '');
  if (hasCapabilities && system.getuid() !== 0) {
    throw new Error(
      `As ${uid} the worker would keep the parent's capabilities, and could change back. Start the program as root.`,
    );
  }
}

/** The user comes last, since another user may not be allowed to start a thread or to read /proc. */
export function restrict(restrictions: Restrictions, lifeline: number): void {
  const { memoryMb, limitsCpu, nice, uid, gid } = restrictions;
  if (memoryMb !== undefined || limitsCpu)
    addonForLimits().enforceLimits(lifeline, Math.ceil((memoryMb ?? 0) * 2 ** 20));
  if (nice) lowerPriority(nice);
  if (uid !== undefined || gid !== undefined) changeUser(restrictions);
}
