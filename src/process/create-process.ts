// Gives a new process its descriptors, whoever goes on to make it.
import type { ChildProcess } from 'node:child_process';
import { Socket } from 'node:net';
import { loadAddon, type Addon } from '../../worker-runtime/addon.js';
import type { RingEnd } from '../../worker-runtime/channel/ring-wire.js';
import { closeWindow, openWindow, SHARED_BYTES } from '../../worker-runtime/channel/shared-memory.js';
import { inheritedEnds, nameEnds, type Ends, type PairName } from '../../worker-runtime/ends.js';
import { codeOf } from '../../worker-runtime/protocol/errors.js';
import type { NodeCommand } from '../../worker-runtime/protocol/messages.js';
import type { StartEnds } from '../../worker-runtime/start-node.js';
import type { Handle } from './handle.js';
import { LocalProcess } from './local-process.js';
import type { OutputHandler } from './runtime-process.js';

/** What a process gets besides its channel and its lifeline. */
export interface Equipment {
  pairs?: PairName[];
  handles?: readonly Handle[];
  /** Gets its output, if the template pipes that. */
  onOutput?: OutputHandler;
}

const pairsOf = ({ pairs = [] }: Equipment): PairName[] => ['channel', 'lifeline', ...pairs];

const handlesOf = ({ handles = [] }: Equipment): Record<`handle${number}`, number> =>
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
export function withNewEnds(
  addon: Addon,
  wire: 'socket' | 'ring',
  equipment: Equipment,
  handOver: (theirs: Ends) => void,
): LocalProcess {
  const pairs = pairsOf(equipment);
  const [ours, theirs]: [number[], number[]] = [[], []];
  let ring: RingEnd | undefined;
  try {
    while (ours.length < pairs.length) {
      const pair = addon.socketPair();
      ours.push(pair[0]);
      theirs.push(pair[1]);
    }
    if (wire === 'ring') ring = shareMemory(addon, theirs);
    handOver({ ...nameEnds(ring ? [...pairs, 'memory'] : pairs, (index) => theirs[index]!), ...handlesOf(equipment) });
  } catch (error) {
    for (const descriptor of ours) addon.close(descriptor);
    if (ring) closeWindow(addon, ring.window);
    throw error;
  } finally {
    for (const descriptor of theirs) addon.close(descriptor);
  }
  // The mailbox's socket is there only to close the descriptor, also if this thread is terminated.
  const open = (index: number): Socket => new Socket({ fd: ours[index], readable: pairs[index] !== 'mailbox' });
  return new LocalProcess(nameEnds(pairs, open), ring);
}

/** Makes a child of this very process. */
export function createOwnChild(
  { cwd }: NodeCommand,
  equipment: Equipment,
  start: (ends: StartEnds) => ChildProcess,
): LocalProcess {
  const { addon } = loadAddon();
  let child!: ChildProcess;
  let created: LocalProcess;
  if (addon) {
    created = withNewEnds(addon, 'socket', equipment, (theirs) => (child = start(theirs)));
  } else {
    const pairs = pairsOf(equipment);
    child = start({ ...nameEnds(pairs, () => 'pipe' as const), ...handlesOf(equipment) });
    // A child that could not be created has no pipes.
    const pipeAt = (index: number) => child.stdio?.[inheritedEnds(pairs)[pairs[index]!]!] as Socket | undefined;
    created = new LocalProcess(nameEnds(pairs, (index) => pipeAt(index) ?? new Socket().destroy()));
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
