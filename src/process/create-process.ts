// Gives a new process its two sockets, whoever goes on to make it.
import type { ChildProcess } from 'node:child_process';
import { Socket } from 'node:net';
import { loadAddon, type Addon } from '../../worker-runtime/addon.js';
import type { RingEnd } from '../../worker-runtime/channel/ring-wire.js';
import { closeWindow, openWindow, SHARED_BYTES } from '../../worker-runtime/channel/shared-memory.js';
import { codeOf } from '../../worker-runtime/protocol/errors.js';
import type { NodeCommand } from '../../worker-runtime/protocol/messages.js';
import { INHERITED_ENDS, toEnds, type Ends } from '../../worker-runtime/start-node.js';
import { RuntimeProcess } from './runtime-process.js';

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

/**
 * `handOver` passes the child's descriptors on, in the order of `Ends`. They are closed here afterwards, and so is
 * everything if it throws.
 */
export function withNewEnds(
  addon: Addon,
  wire: 'socket' | 'ring',
  handOver: (theirs: number[]) => void,
): RuntimeProcess {
  const [ours, theirs]: [number[], number[]] = [[], []];
  let ring: RingEnd | undefined;
  try {
    while (ours.length < 2) {
      const pair = addon.socketPair();
      ours.push(pair[0]);
      theirs.push(pair[1]);
    }
    if (wire === 'ring') ring = shareMemory(addon, theirs);
    handOver(theirs);
  } catch (error) {
    for (const descriptor of ours) addon.close(descriptor);
    if (ring) closeWindow(addon, ring.window);
    throw error;
  } finally {
    for (const descriptor of theirs) addon.close(descriptor);
  }
  const [channel, lifeline] = ours.map((fd) => new Socket({ fd, readable: true, writable: true }));
  return new RuntimeProcess({ channel: channel!, lifeline: lifeline! }, ring);
}

function withPipesOf(child: ChildProcess): RuntimeProcess {
  // A child that could not be created has no pipes.
  const socketAt = (fd: number): Socket => (child.stdio?.[fd] as Socket | undefined) ?? new Socket().destroy();
  return new RuntimeProcess({ channel: socketAt(INHERITED_ENDS.channel), lifeline: socketAt(INHERITED_ENDS.lifeline) });
}

/** Makes a child of this very process. */
export function createOwnChild(
  { cwd }: NodeCommand,
  start: (ends: Ends<number | 'pipe'>) => ChildProcess,
): RuntimeProcess {
  const { addon } = loadAddon();
  let child!: ChildProcess;
  const created = addon
    ? withNewEnds(addon, 'socket', (theirs) => (child = start(toEnds(theirs))))
    : withPipesOf((child = start({ channel: 'pipe', lifeline: 'pipe' })));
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
