// Gives a new process its descriptors, whoever goes on to make it.
import type { ChildProcess } from 'node:child_process';
import { Socket } from 'node:net';
import type { RingEnd } from '../../worker-runtime/shared/channel/ring-wire.js';
import { closeWindow, openWindow, SHARED_BYTES } from '../../worker-runtime/shared/channel/shared-memory.js';
import { codeOf } from '../../worker-runtime/shared/errors.js';
import type { NodeCommand } from '../../worker-runtime/shared/protocol/bodies.js';
import { loadAddon, type Addon } from '../../worker-runtime/shared/system/addon.js';
import { inheritedDescriptors, nameDescriptors } from '../../worker-runtime/shared/system/descriptors.js';
import type { Descriptors, PairName } from '../../worker-runtime/shared/system/descriptors.js';
import type { SpawnDescriptors } from '../../worker-runtime/shared/system/start-node.js';
import type { Handle } from './handle.js';
import { LocalProcess } from './local-process.js';
import type { OutputHandler } from './runtime-process.js';

/** What a process gets besides its channel and its lifeline. */
export interface ProcessExtras {
  pairs?: PairName[];
  handles?: readonly Handle[];
  /** Gets its output, if the template pipes that. */
  onOutput?: OutputHandler;
}

const pairsOf = ({ pairs = [] }: ProcessExtras): PairName[] => ['channel', 'lifeline', ...pairs];

const handlesOf = ({ handles = [] }: ProcessExtras): Record<`handle${number}`, number> =>
  Object.fromEntries(handles.map((handle, index) => [`handle${index}`, handle.descriptor()]));

/** The parent's side of new shared memory, whose file is added to `theirs`. Without it the socket carries frames. */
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

/** `handOver` passes the child's descriptors on. The new ones are closed here afterwards, and all of them if it throws. */
export function withNewDescriptors(
  addon: Addon,
  wire: 'socket' | 'ring',
  extras: ProcessExtras,
  handOver: (theirs: Descriptors) => void,
): LocalProcess {
  const pairs = pairsOf(extras);
  const [ours, theirs]: [number[], number[]] = [[], []];
  let ring: RingEnd | undefined;
  try {
    while (ours.length < pairs.length) {
      const pair = addon.socketPair();
      ours.push(pair[0]);
      theirs.push(pair[1]);
    }
    if (wire === 'ring') ring = shareMemory(addon, theirs);
    handOver({
      ...nameDescriptors(ring ? [...pairs, 'memory'] : pairs, (index) => theirs[index]!),
      ...handlesOf(extras),
    });
  } catch (error) {
    for (const descriptor of ours) addon.close(descriptor);
    if (ring) closeWindow(addon, ring.window);
    throw error;
  } finally {
    for (const descriptor of theirs) addon.close(descriptor);
  }
  // The mailbox's socket is there only to close the descriptor, also if this thread is terminated.
  const open = (index: number): Socket => new Socket({ fd: ours[index], readable: pairs[index] !== 'mailbox' });
  return new LocalProcess(nameDescriptors(pairs, open), ring);
}

/** Makes a child of this very process. */
export function createOwnChild(
  { cwd }: NodeCommand,
  extras: ProcessExtras,
  start: (descriptors: SpawnDescriptors) => ChildProcess,
): LocalProcess {
  const { addon } = loadAddon();
  let child!: ChildProcess;
  let created: LocalProcess;
  if (addon) {
    created = withNewDescriptors(addon, 'socket', extras, (theirs) => (child = start(theirs)));
  } else {
    const pairs = pairsOf(extras);
    child = start({ ...nameDescriptors(pairs, () => 'pipe' as const), ...handlesOf(extras) });
    // A child that could not be created has no pipes.
    const pipeAt = (index: number) => child.stdio?.[inheritedDescriptors(pairs)[pairs[index]!]!] as Socket | undefined;
    created = new LocalProcess(nameDescriptors(pairs, (index) => pipeAt(index) ?? new Socket().destroy()));
  }
  if (child.pid !== undefined) created.started(child.pid);
  child.on('error', (error) => {
    // Node names only the executable, even when it is the folder that is missing.
    if (codeOf(error) === 'ENOENT') error.message += `. Check \`execPath\` and \`cwd\` (${cwd}).`;
    created.failedToStart(error);
  });
  // On Windows a channel cannot be polled for its last frames, and `close` waits for them.
  child.once(
    process.platform === 'win32' ? 'close' : 'exit',
    (exitCode: number | null, signal: NodeJS.Signals | null) => created.ended({ exitCode, signal }),
  );
  child.unref();
  return created;
}
