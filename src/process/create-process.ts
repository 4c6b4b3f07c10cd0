// Creates the file descriptors for a new process, whether the parent spawns that process or a template makes it.
import type { ChildProcess } from 'node:child_process';
import { Socket } from 'node:net';
import { ownArena, type ArenaShare } from '../../worker-runtime/shared/buffers/arena.js';
import type { RingEnd } from '../../worker-runtime/shared/channel/ring-wire.js';
import { closeWindow, openWindow, SHARED_BYTES } from '../../worker-runtime/shared/channel/shared-memory.js';
import { openChannelSocket } from '../../worker-runtime/shared/channel/socket-reader.js';
import { codeOf } from '../../worker-runtime/shared/errors.js';
import type { NodeCommand } from '../../worker-runtime/shared/protocol/bodies.js';
import { loadAddon, type Addon } from '../../worker-runtime/shared/system/addon.js';
import {
  HAS_ONE_WAY_CHANNEL,
  inheritedDescriptors,
  nameDescriptors,
  pairWithNames,
} from '../../worker-runtime/shared/system/descriptors.js';
import type { Descriptors, PairName } from '../../worker-runtime/shared/system/descriptors.js';
import type { Spawn, SpawnDescriptors } from '../../worker-runtime/shared/system/start-node.js';
import { defined } from '../support/errors.js';
import type { Handle } from './handle.js';
import { LocalProcess } from './local-process.js';
import type { OutputHandler } from './runtime-process.js';

/** What a process gets besides its channel and its lifeline. */
export interface ProcessExtras {
  pairs?: PairName[];
  handles?: readonly Handle[];
  /** Receives the process's output if the template has `stdio: 'pipe'`. */
  onOutput?: OutputHandler;
  /** Called once a worker exists, before it is sent anything that runs user code. */
  onMade?: (process: LocalProcess) => void;
  /** Used in place of `child_process.spawn` if the parent has no addon. */
  spawnWithoutAddon?: Spawn;
}

const pairsOf = ({ pairs = [] }: ProcessExtras): PairName[] => [
  'channel',
  'lifeline',
  ...(HAS_ONE_WAY_CHANNEL ? (['replies'] as const) : []),
  ...pairs,
];

const handlesOf = ({ handles = [] }: ProcessExtras): Record<`handle${number}`, number> =>
  Object.fromEntries(handles.map((handle, index) => [`handle${index}`, handle.descriptor()]));

/**
 * Creates shared memory, adds its descriptor to `theirs`, and returns the parent's end. On failure it returns
 * undefined, and frames travel over the socket instead.
 */
function shareMemory(addon: Addon, theirs: number[]): RingEnd | undefined {
  let file: number | undefined;
  try {
    file = addon.createMemory(SHARED_BYTES);
    const window = openWindow(addon, file);
    theirs.push(file);
    return { addon, window, side: 'parent' };
  } catch {
    if (file !== undefined) addon.close(file);
    return undefined;
  }
}

/**
 * Creates socket pairs and calls `handOver` to pass the child's ends on. This process then closes its copies of the
 * child's ends. If `handOver` throws, the parent's ends are closed too.
 */
export function withNewDescriptors(
  addon: Addon,
  wire: 'socket' | 'ring',
  extras: ProcessExtras,
  handOver: (theirs: Descriptors) => void,
): LocalProcess {
  const pairs = pairsOf(extras);
  const [ours, theirs]: [number[], number[]] = [[], []];
  let ring: RingEnd | undefined;
  let share: ArenaShare | undefined;
  try {
    while (ours.length < pairs.length) {
      const pair = addon.socketPair();
      ours.push(pair[0]);
      theirs.push(pair[1]);
    }
    if (wire === 'ring') ring = shareMemory(addon, theirs);
    share = ownArena().shareWithChild();
    if (share) theirs.push(share.descriptor);
    const names = [...pairs, ...(ring ? ['memory'] : []), ...(share ? ['arena'] : [])];
    handOver({ ...pairWithNames(names, theirs), ...handlesOf(extras) });
  } catch (error) {
    for (const descriptor of ours) addon.close(descriptor);
    if (ring) closeWindow(addon, ring.window);
    share?.end();
    throw error;
  } finally {
    for (const descriptor of theirs) addon.close(descriptor);
  }
  // The mailbox and the IPC socket are not read here. They are wrapped in Sockets so that Node closes their descriptors
  // even if this thread is terminated.
  const open = (name: PairName, index: number): Socket => {
    const fd = defined(ours[index], 'each pair has been created');
    return ring && name === 'channel'
      ? openChannelSocket(fd, 'wake-ups')
      : new Socket({ fd, readable: name !== 'mailbox' && name !== 'ipc' });
  };
  return new LocalProcess(nameDescriptors(pairs, open), ring, share);
}

type Start = (descriptors: SpawnDescriptors) => ChildProcess;

interface Spawned {
  child: ChildProcess;
  created: LocalProcess;
}

function spawnWithPairs(addon: Addon, extras: ProcessExtras, start: Start): Spawned {
  let child: ChildProcess | undefined;
  const created = withNewDescriptors(addon, 'socket', extras, (theirs) => (child = start(theirs)));
  return { child: defined(child, 'descriptors are handed over at once'), created };
}

/** Without the addon, Node creates the pairs as it spawns the child. */
function spawnWithPipes(extras: ProcessExtras, start: Start): Spawned {
  const pairs = pairsOf(extras);
  // The socket of `template.run` is read and written at once, which on Windows only an overlapped pipe allows.
  const kindOf = (name: PairName) => (HAS_ONE_WAY_CHANNEL && name === 'socket' ? 'overlapped' : 'pipe');
  const child = start({ ...nameDescriptors(pairs, kindOf), ...handlesOf(extras) });
  const numbers = inheritedDescriptors(pairs);
  // A child that could not be created has no pipes.
  const pipeOf = (name: PairName): Socket =>
    (child.stdio?.[defined(numbers[name], 'each pair has a number')] as Socket | undefined) ?? new Socket().destroy();
  return { child, created: new LocalProcess(nameDescriptors(pairs, pipeOf)) };
}

/** Spawns a direct child of this process, as opposed to a child of a template. */
export function createOwnChild({ cwd }: NodeCommand, extras: ProcessExtras, start: Start): LocalProcess {
  const { addon } = loadAddon();
  const { child, created } = addon ? spawnWithPairs(addon, extras, start) : spawnWithPipes(extras, start);
  if (child.pid !== undefined) created.started(child.pid);
  child.on('error', (error) => {
    // Node's message names only the executable, even when the working directory is what is missing.
    if (codeOf(error) === 'ENOENT') error.message += `. Check \`execPath\` and \`cwd\` (${cwd}).`;
    created.failedToStart(error);
  });
  // On Windows the channel cannot be polled for its last frames, so use `close`, which fires after they have arrived.
  child.once(
    process.platform === 'win32' ? 'close' : 'exit',
    (exitCode: number | null, signal: NodeJS.Signals | null) => created.ended({ exitCode, signal }),
  );
  child.unref();
  return created;
}
