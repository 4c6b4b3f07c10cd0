// This process's connection to the parent. A forked child drops the template's and opens its own.
import { closeSync } from 'node:fs';
import type { Socket } from 'node:net';
import { openChannelSocket, withOriginalSockets } from '../builtins/sockets.js';
import { BlockingWire } from '../shared/channel/blocking-wire.js';
import { Channel } from '../shared/channel/channel.js';
import { RingWire } from '../shared/channel/ring-wire.js';
import { openWindow } from '../shared/channel/shared-memory.js';
import type { ChildWire, WireListener } from '../shared/channel/wire.js';
import { MAX_TIMER_MS, nextTick } from '../shared/clock.js';
import { OUT_OF_MEMORY_BYTE } from '../shared/protocol/bodies.js';
import { Message } from '../shared/protocol/messages.js';
import { loadAddon } from '../shared/system/addon.js';
import type { Descriptors } from '../shared/system/descriptors.js';
import { killGroup } from '../shared/system/process-group.js';

let link: { channel: Channel; wire: ChildWire; socket: Socket; descriptors: Descriptors } | undefined;

/** A step may have put a stub in `process.pid`. */
const ownPid = (): number => loadAddon().addon?.ownPid() ?? process.pid;

function openWire(socket: Socket, { memory }: Descriptors, listener: WireListener): ChildWire {
  const { addon } = loadAddon();
  if (memory === undefined || !addon) return new BlockingWire(socket, listener);
  const window = openWindow(addon, memory);
  closeSync(memory);
  return new RingWire(socket, { addon, window, side: 'child' }, listener);
}

export function connect(descriptors: Descriptors): Channel {
  loadAddon().addon?.reportOutOfMemory(descriptors.lifeline, OUT_OF_MEMORY_BYTE);
  const broken = (): void => killGroup(ownPid());
  const socket = withOriginalSockets(() => openChannelSocket(descriptors.channel));
  let wire!: ChildWire;
  const open = (listener: WireListener): ChildWire => (wire = openWire(socket, descriptors, listener));
  const channel = withOriginalSockets(() => new Channel(open, broken));
  link = { channel, wire, socket, descriptors };
  // For when the template dies before it has told the parent this pid.
  channel.send(Message.hello, { pid: ownPid() });
  return channel;
}

export function disconnect(): void {
  if (!link) return;
  withOriginalSockets(() => {
    // Until the event loop turns, it would still be listed among the process's active resources.
    link!.socket.unref();
    link!.channel.close();
  });
  closeSync(link.descriptors.lifeline);
  if (link.descriptors.mailbox !== undefined) closeSync(link.descriptors.mailbox);
  link = undefined;
}

/**
 * For `process.execve`, which closes every descriptor. The new program keeps the lifeline, so that it ends with the
 * parent, and the parent is told not to take the closed channel for a dying process.
 */
export function keepLifelineAcrossExec(): void {
  const { addon } = loadAddon();
  if (!addon || !link) return;
  const { lifeline } = link.descriptors;
  addon.setCloseOnExec(lifeline, false);
  link.channel.send(Message.replacing);
  // This runs only if the call has failed.
  nextTick(() => addon.setCloseOnExec(lifeline, true));
}

/**
 * Blocks until the parent has sent something, and delivers that. The event loop stands still meanwhile. Returns false
 * if the time ran out or a watched file has changed; without a time, neither ends the wait.
 */
export function blockForParent(timeoutMs?: number): boolean {
  const { wire, descriptors } = link!;
  const limitMs = timeoutMs === undefined ? -1 : Math.max(0, Math.min(timeoutMs, MAX_TIMER_MS));
  return wire.block(() => loadAddon().addon!.waitUntilReadable(descriptors.channel, limitMs));
}

/** Whether the wait for the parent keeps this process alive, as it does at first. */
export function setWaitingForParent(isWaiting: boolean): void {
  if (isWaiting) link?.socket.ref();
  else link?.socket.unref();
}

/** Undefined during the preloads, and in a forked child until it has connected. */
export const parentChannel = (): Channel | undefined => link?.channel;
