// Starts a fresh Node on this runtime. The parent uses it for templates, and whoever makes workers uses it to spawn.
import type { ChildProcess, StdioOptions } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { loadAddon } from './addon.js';
import { HAS_PROCESS_GROUPS, killGroup } from './process-group.js';
import type { NodeCommand } from './protocol/messages.js';

/** A process's two sockets to the parent: frames travel on one, and the other's closing kills the process. */
export interface Ends<End = number> {
  channel: End;
  lifeline: End;
  /** Shared memory. If there is some, frames travel there, and the channel only wakes the other side. */
  memory?: number;
}

export function toEnds([channel, lifeline, memory]: number[]): Ends {
  return { channel: channel!, lifeline: lifeline!, memory };
}

/** Where a fresh process finds them. A template receives its workers' ends through its mailbox. */
export const INHERITED_ENDS: Ends = { channel: 3, lifeline: 4 };
export const MAILBOX = 5;
const MEMORY = 5;
const WITH_MEMORY = 'shared-memory';

/** Also takes warmfork's own word off the command line. */
export function takeInheritedEnds(): Ends {
  return process.argv.splice(2).includes(WITH_MEMORY) ? { ...INHERITED_ENDS, memory: MEMORY } : INHERITED_ENDS;
}

/** Timers can be listed only through Node's internals, and a forked worker must cancel the template's. */
export const INTERNALS_FLAG = '--expose-internals';

const entryPoint = (): string => fileURLToPath(new URL('../bundle/runtime.cjs', import.meta.url));

// Loaded on first use: a template that forks never needs it.
const childProcess = () => process.getBuiltinModule('node:child_process');

type StartEnds = Ends<number | 'pipe'>;

function superviseGroup(child: ChildProcess, { lifeline }: StartEnds): ChildProcess {
  const { pid } = child;
  if (pid === undefined) return child;
  if (typeof lifeline === 'number') loadAddon().addon?.armLifeline(lifeline, pid);
  if (HAS_PROCESS_GROUPS) child.once('exit', () => killGroup(pid));
  return child;
}

function stdioWith(ends: StartEnds): Exclude<StdioOptions, string> {
  return ['ignore', 'inherit', 'inherit', ends.channel, ends.lifeline];
}

export function spawnWorker({ execPath, execArgv, cwd, env }: NodeCommand, ends: StartEnds): ChildProcess {
  const [args, stdio] = [[...execArgv, entryPoint()], stdioWith(ends)];
  if (ends.memory !== undefined) {
    args.push(WITH_MEMORY);
    stdio[MEMORY] = ends.memory;
  }
  return superviseGroup(childProcess().spawn(execPath, args, { cwd, env, stdio, detached: HAS_PROCESS_GROUPS }), ends);
}

export function startTemplate(command: NodeCommand, ends: StartEnds, mailbox?: number): ChildProcess {
  const stdio: StdioOptions = [...stdioWith(ends), mailbox ?? 'ignore', 'ipc'];
  const child = childProcess().fork(entryPoint(), [], { ...command, stdio, detached: HAS_PROCESS_GROUPS });
  // The template closes Node's IPC channel as it starts: a forked worker could not have one of its own.
  child.channel?.unref();
  return superviseGroup(child, ends);
}
