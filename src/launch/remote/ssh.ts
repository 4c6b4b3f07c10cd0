// Adjusts a remote worker's command if that command runs OpenSSH.
import { existsSync } from 'node:fs';
import { basename } from 'node:path';
import { systemClock } from '../../../worker-runtime/shared/clock.js';
import { STOP_SIGNALS } from '../../../worker-runtime/shared/protocol/bodies.js';
import { HAS_PROCESS_GROUPS, killGroup } from '../../../worker-runtime/shared/system/process-group.js';
import { childProcess } from '../../../worker-runtime/shared/system/start-node.js';
import { killWithParent } from './kill-with-parent.js';
import type { Argv } from './remote-options.js';

/** The timeout for `ssh -G`. OpenSSH answers in milliseconds, but another program named ssh might never answer. */
const ANSWER_MS = 5000;

const SHELL = '/bin/sh';

/** Resolves to what the command has printed, however it ends. */
function outputOf([program, ...args]: Argv, signal: AbortSignal): Promise<string> {
  return new Promise((resolve) => {
    const child = childProcess().spawn(program, args, {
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
    const cancelKill = killWithParent(pid);
    const cancelTimer = systemClock.after(ANSWER_MS, giveUp);
    signal.addEventListener('abort', giveUp);
    child.once('close', () => {
      cancelKill();
      cancelTimer();
      signal.removeEventListener('abort', giveUp);
      resolve(output);
    });
  });
}

export interface LinkCommand {
  argv: Argv;
  /** Signals that the command should ignore. */
  ignoredSignals: string[];
}

/**
 * With `ControlMaster auto`, the first ssh to a host carries the sessions of all later ones, so stopping that worker
 * would disconnect them all. With ControlPersist the master is a background process, which outlives any worker.
 */
function wouldBecomeMaster(settings: string): boolean {
  return /^controlmaster (?!false|no)/m.test(settings) && /^controlpersist no/m.test(settings);
}

/**
 * The stop signals that the user's program listens for. A service manager sends them to ssh too, and ssh must survive
 * them so that the program can finish its jobs.
 */
function signalsThatProgramHandles(): string[] {
  return Object.keys(STOP_SIGNALS).filter((name) => process.listenerCount(name) > 0);
}

export async function adaptSshCommand(argv: Argv, signal: AbortSignal): Promise<LinkCommand> {
  const sshIndex = argv.findIndex((word) => /^ssh(\.exe)?$/.test(basename(word)));
  if (sshIndex < 0) return { argv, ignoredSignals: [] };
  const [program, ...args] = argv;
  // The flags go right after the word `ssh`, which is not the program in a command such as `sudo ssh host`.
  const withFlags = (...flags: string[]): Argv => [program, ...args.toSpliced(sshIndex, 0, ...flags)];
  // -G prints the settings from all of ssh's files and flags, and does not connect.
  const settings = await outputOf(withFlags('-G'), signal);
  const isOpenSsh = /^controlmaster /m.test(settings);
  return {
    // ssh uses the first value given for a setting. With `ControlMaster=no` it still uses an existing master.
    argv: wouldBecomeMaster(settings) ? withFlags('-o', 'ControlMaster=no') : argv,
    ignoredSignals: isOpenSsh && existsSync(SHELL) ? signalsThatProgramHandles() : [],
  };
}

/** Node resets signal handling in a child, so a shell sets the signals to be ignored and then `exec`s the command. */
export function commandLineOf({ argv, ignoredSignals }: LinkCommand): Argv {
  if (ignoredSignals.length === 0) return argv;
  const names = ignoredSignals.map((name) => name.replace('SIG', '')).join(' ');
  return [SHELL, '-c', `trap '' ${names}; exec "$@"`, 'sh', ...argv];
}
