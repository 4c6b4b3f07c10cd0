// Starts a fresh Node on this runtime. The parent uses it for templates, and whoever makes workers uses it to spawn.
import type { ChildProcess, SpawnOptions } from 'node:child_process';
import { loadAddon } from './addon.js';
import { listEnds, type Ends } from './ends.js';
import { packageFile } from './package-files.js';
import { HAS_PROCESS_GROUPS, killGroup } from './process-group.js';
import type { NodeCommand } from './protocol/messages.js';

export const bundlePath = (name: string): string => packageFile(`bundle/${name}`);

// Loaded on first use: a template that forks never needs it.
export const childProcess = () => process.getBuiltinModule('node:child_process');

export type StartEnds = Ends<number | 'pipe'>;

function superviseGroup(child: ChildProcess, { lifeline }: StartEnds): ChildProcess {
  const { pid } = child;
  if (pid === undefined) return child;
  if (typeof lifeline === 'number') loadAddon().addon?.armLifeline(lifeline, pid);
  if (HAS_PROCESS_GROUPS) child.once('exit', () => killGroup(pid));
  return child;
}

function optionsFor({ cwd, env }: NodeCommand, all: StartEnds, ...more: 'ipc'[]): SpawnOptions {
  const { stdout = 'inherit', stderr = 'inherit', ...ends } = all;
  return {
    cwd,
    env,
    stdio: ['ignore', stdout, stderr, ...listEnds(ends), ...more],
    detached: HAS_PROCESS_GROUPS,
  };
}

export function spawnWorker(command: NodeCommand, ends: StartEnds): ChildProcess {
  const args = [...command.execArgv, bundlePath('runtime.cjs'), ...Object.keys(ends)];
  return superviseGroup(childProcess().spawn(command.execPath, args, optionsFor(command, ends)), ends);
}

export function startTemplate(command: NodeCommand, ends: StartEnds): ChildProcess {
  const options = { ...command, ...optionsFor(command, ends, 'ipc') };
  const child = childProcess().fork(bundlePath('runtime.cjs'), Object.keys(ends), options);
  // The template closes Node's IPC channel as it starts: a forked worker could not have one of its own.
  child.channel?.unref();
  return superviseGroup(child, ends);
}
