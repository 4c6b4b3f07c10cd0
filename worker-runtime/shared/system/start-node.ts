// Spawns a fresh Node that runs this runtime: a template, or a worker that is not forked.
import type { ChildProcess } from 'node:child_process';
import type { NodeCommand } from '../protocol/bodies.js';
import { loadAddon } from './addon.js';
import { listDescriptors, type Descriptors } from './descriptors.js';
import { packageFile } from './package-files.js';
import { HAS_PROCESS_GROUPS, killGroup } from './process-group.js';
import { END_OF_OWN_ARGS, INTERNALS_FLAG, PRELOAD_FILE, runtimeFileFor, type Purpose } from './start-up.js';

export const bundlePath = (name: string): string => packageFile(`bundle/${name}`);

// Loaded on first use: a template that forks never needs it.
export const childProcess = () => process.getBuiltinModule('node:child_process');

export type SpawnDescriptors = Descriptors<number | 'pipe' | 'overlapped'>;

export interface SpawnOptions {
  cwd: string;
  env: NodeCommand['env'];
  stdio: (number | 'ignore' | 'inherit' | 'pipe' | 'overlapped')[];
  detached: boolean;
}

/** As `child_process.spawn`. */
export type Spawn = (file: string, args: string[], options: SpawnOptions) => ChildProcess;

let canStayInSession = true;

/** `detached` also starts a session, which costs the child its terminal and the effect of its priority. */
function spawnGroupLeader(spawn: (detached: boolean) => ChildProcess): ChildProcess {
  const { addon } = loadAddon();
  if (!addon || !canStayInSession) return spawn(HAS_PROCESS_GROUPS);
  let child: ChildProcess;
  addon.setChildrenLeadGroups(true);
  try {
    child = spawn(false);
  } finally {
    addon.setChildrenLeadGroups(false);
  }
  if (child.pid === undefined || addon.leadsGroup(child.pid)) return child;
  // This Node starts processes without fork(2).
  canStayInSession = false;
  child.kill('SIGKILL');
  return spawn(true);
}

function superviseGroup(child: ChildProcess, { lifeline }: SpawnDescriptors): ChildProcess {
  const { pid } = child;
  if (pid === undefined) return child;
  if (typeof lifeline === 'number') loadAddon().addon?.armLifeline(lifeline, pid);
  if (HAS_PROCESS_GROUPS) child.once('exit', () => killGroup(pid));
  return child;
}

/** Node runs the preloads in NODE_OPTIONS before those in flags, and warmfork's has to be the first of all. */
function withPreloadFirst(env: NodeCommand['env'], preload: string): NodeCommand['env'] {
  // Under Yarn PnP no package can be read before Yarn's own preload has run.
  if (!env.NODE_OPTIONS || process.versions.pnp) return env;
  return { ...env, NODE_OPTIONS: `--require "${preload.replaceAll(/["\\]/g, '\\$&')}" ${env.NODE_OPTIONS}` };
}

/** Without this variable, Electron's executable starts the whole application again. */
function withElectronAsNode({ env, execPath }: NodeCommand): NodeCommand['env'] {
  return process.versions.electron && execPath === process.execPath ? { ...env, ELECTRON_RUN_AS_NODE: '1' } : env;
}

/** Whether a flag that takes no value is in `execArgv` or NODE_OPTIONS. */
export function hasFlag({ execArgv, env }: NodeCommand, flag: string): boolean {
  return [...execArgv, ...(env.NODE_OPTIONS?.split(' ') ?? [])].includes(flag);
}

/** Whether the process will run under Node's permission model. */
export function isRestricted(command: NodeCommand): boolean {
  return hasFlag(command, '--permission') || hasFlag(command, '--experimental-permission');
}

/** Node's permission model lets a process read its main file and its preloads, but not a file that those load. */
function permissionsFor(command: NodeCommand, purpose: Purpose): string[] {
  return isRestricted(command) ? [`--allow-fs-read=${bundlePath(runtimeFileFor(purpose))}`] : [];
}

/** `JSON.stringify` would call a `toJSON` that a step has added to a prototype. */
function creatorAsJson({ creator: { pid, ancestry, application } }: NodeCommand): string {
  const lists = `"duringStarts":[${ancestry.duringStarts.join()}],"duringSteps":[${ancestry.duringSteps.join()}]`;
  const main = application === undefined ? '' : `,"application":${JSON.stringify(application)}`;
  return `{"pid":${pid},"ancestry":{${lists}}${main}}`;
}

export function startNode(
  command: NodeCommand,
  allDescriptors: SpawnDescriptors,
  purpose: Purpose = 'spawn',
  spawn: Spawn = childProcess().spawn,
): ChildProcess {
  const { stdout = 'inherit', stderr = 'inherit', ...descriptors } = allDescriptors;
  const preload = bundlePath(PRELOAD_FILE);
  // preload.ts relies on this order.
  const flags = [INTERNALS_FLAG, ...command.engineFlags, ...permissionsFor(command, purpose), '--require', preload];
  const runtimeArgs = [
    purpose,
    creatorAsJson(command),
    ...Object.keys(allDescriptors),
    END_OF_OWN_ARGS,
    ...command.argv,
  ];
  const args = [...flags, ...command.execArgv, bundlePath('runtime.cjs'), ...runtimeArgs];
  const child = spawnGroupLeader((detached) =>
    spawn(command.execPath, args, {
      cwd: command.cwd,
      env: withPreloadFirst(withElectronAsNode(command), preload),
      stdio: ['ignore', stdout, stderr, ...listDescriptors(descriptors)],
      detached,
    }),
  );
  return superviseGroup(child, allDescriptors);
}
