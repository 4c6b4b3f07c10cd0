// This process's connection to the parent. A forked child closes the one that it inherited and opens its own.
import { closeSync } from 'node:fs';
import type { Socket } from 'node:net';
import { withOriginalSockets } from '../builtins/sockets.js';
import { defined } from '../shared/assert.js';
import { BlockingWire } from '../shared/channel/blocking-wire.js';
import { Channel } from '../shared/channel/channel.js';
import { RingWire } from '../shared/channel/ring-wire.js';
import { openWindow } from '../shared/channel/shared-memory.js';
import { openChannelSocket } from '../shared/channel/socket-reader.js';
import type { ChildWire, WireListener } from '../shared/channel/wire.js';
import { MAX_TIMER_MS, nextTick } from '../shared/clock.js';
import { OUT_OF_MEMORY_BYTE } from '../shared/protocol/bodies.js';
import { Message } from '../shared/protocol/messages.js';
import { loadAddon, type Addon } from '../shared/system/addon.js';
import type { Descriptors } from '../shared/system/descriptors.js';
import { killGroup } from '../shared/system/process-group.js';

let connection: { channel: Channel; wire: ChildWire; socket: Socket; descriptors: Descriptors } | undefined;

/** Asks the addon first, because a step may have stubbed `process.pid`. */
const ownPid = (): number => loadAddon().addon?.ownPid() ?? process.pid;

function openWire(socket: Socket, { memory, replies }: Descriptors, listener: WireListener): ChildWire {
  const { addon } = loadAddon();
  if (memory === undefined || !addon) return new BlockingWire(socket, listener, replies);
  const window = openWindow(addon, memory);
  closeSync(memory);
  return new RingWire(socket, { addon, window, side: 'child' }, listener);
}

export function connect(descriptors: Descriptors): Channel {
  loadAddon().addon?.reportOutOfMemory(descriptors.lifeline, OUT_OF_MEMORY_BYTE);
  const broken = (): void => killGroup(ownPid());
  const carries = descriptors.memory === undefined ? 'frames' : 'wake-ups';
  const channel = withOriginalSockets(() => {
    const socket = openChannelSocket(descriptors.channel, carries);
    let wire: ChildWire | undefined;
    const channel = new Channel((listener) => (wire = openWire(socket, descriptors, listener)), broken);
    connection = { channel, wire: defined(wire, 'a channel opens its wire at once'), socket, descriptors };
    return channel;
  });
  // The template reports this pid too, but it may die before it does.
  channel.send(Message.hello, { pid: ownPid() });
  return channel;
}

export function disconnect(): void {
  if (!connection) return;
  const { socket, channel, descriptors } = connection;
  withOriginalSockets(() => {
    // Otherwise the closed socket would be listed among the process's active resources until the event loop turns.
    socket.unref();
    // Node would create `process.stderr` to close the handle, which takes longer than the rest of a child's repairs.
    const inherited = socket as unknown as { _handle: { close(): void } | null };
    inherited._handle?.close();
    inherited._handle = null;
    channel.close();
  });
  closeSync(descriptors.lifeline);
  if (descriptors.mailbox !== undefined) closeSync(descriptors.mailbox);
  connection = undefined;
}

/**
 * Prepares for `process.execve`, which closes every descriptor. The lifeline stays open, so that the new program still
 * ends with the parent, and the parent is told that the closing channel does not mean that this process is dying.
 */
export function keepLifelineAcrossExec(): void {
  const { addon } = loadAddon();
  if (!addon || !connection) return;
  const { lifeline } = connection.descriptors;
  addon.setCloseOnExec(lifeline, false);
  connection.channel.send(Message.replacing);
  // This tick runs only if `execve` has failed.
  nextTick(() => addon.setCloseOnExec(lifeline, true));
}

/**
 * Blocks the event loop until the parent sends something, and delivers it. Returns false if `timeoutMs` passed or a
 * watched file changed first. Without `timeoutMs`, file changes are ignored too, so only the parent ends the wait.
 */
export function blockForParent(addon: Addon, timeoutMs?: number): boolean {
  const { wire, descriptors } = defined(connection, 'a process connects before it waits for the parent');
  const limitMs = timeoutMs === undefined ? -1 : Math.max(0, Math.min(timeoutMs, MAX_TIMER_MS));
  return wire.block(() => addon.waitUntilReadable(descriptors.channel, limitMs));
}

/** Sets whether the channel keeps this process alive. Initially it does. */
export function setWaitingForParent(isWaiting: boolean): void {
  if (isWaiting) connection?.socket.ref();
  else connection?.socket.unref();
}

/** Undefined during the preloads, and in a forked child until it has connected. */
export const parentChannel = (): Channel | undefined => connection?.channel;
