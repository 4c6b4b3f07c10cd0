// With `ControlMaster auto` the first ssh to a host also carries the sessions of all later ones. Ending that worker's
// command would cut them all, so no worker's ssh may become such a master.
import { basename } from 'node:path';
import { systemClock } from '../../worker-runtime/clock.js';
import { HAS_PROCESS_GROUPS, killGroup } from '../../worker-runtime/process-group.js';
import { childProcess } from '../../worker-runtime/start-node.js';
import { tieToThisProcess } from './tie.js';

/** OpenSSH answers in milliseconds. This is for another program of that name. */
const ANSWER_MS = 5000;

/** Resolves to what the command has printed, however it ends. */
function outputOf([program, ...args]: string[], signal: AbortSignal): Promise<string> {
  return new Promise((resolve) => {
    const child = childProcess().spawn(program!, args, {
      stdio: ['ignore', 'pipe', 'ignore'],
      detached: HAS_PROCESS_GROUPS,
    });
    const { pid } = child.on('error', () => resolve(''));
    if (pid === undefined) return;
    let output = '';
    child.stdout.on('data', (chunk: Buffer) => (output += chunk.toString()));
    const giveUp = (): void => {
      killGroup(pid);
      child.stdout.destroy();
      resolve(output);
    };
    const [untie, cancelTimer] = [tieToThisProcess(pid), systemClock.after(ANSWER_MS, giveUp)];
    signal.addEventListener('abort', giveUp);
    child.once('close', () => {
      untie();
      cancelTimer();
      signal.removeEventListener('abort', giveUp);
      resolve(output);
    });
  });
}

/** The command, changed if its ssh would become a master. It still uses a master that exists already. */
export async function withoutBecomingMaster(
  command: readonly string[],
  signal: AbortSignal,
): Promise<readonly string[]> {
  const afterSsh = command.findIndex((word) => /^ssh(\.exe)?$/.test(basename(word))) + 1;
  if (afterSsh === 0) return command;
  const withFlags = (...flags: string[]): string[] => [
    ...command.slice(0, afterSsh),
    ...flags,
    ...command.slice(afterSsh),
  ];
  // -G prints the settings from all of ssh's files and flags, and does not connect.
  const settings = await outputOf(withFlags('-G'), signal);
  // With ControlPersist the master is a background process in a session of its own, which no worker's end touches.
  const wouldBeMaster = /^controlmaster (?!false|no)/m.test(settings) && /^controlpersist no/m.test(settings);
  // Of two values for one setting, ssh takes the first.
  return wouldBeMaster ? withFlags('-o', 'ControlMaster=no') : command;
}
