// This process's connection to the parent. A forked child drops the template's and opens its own.
import { closeSync } from 'node:fs';
import { Socket } from 'node:net';
import { loadAddon } from './addon.js';
import { BlockingWire } from './channel/blocking-wire.js';
import { Channel } from './channel/channel.js';
import { RingWire } from './channel/ring-wire.js';
import { openWindow } from './channel/shared-memory.js';
import type { Wire, WireListener } from './channel/wire.js';
import type { Ends } from './ends.js';
import { killGroup } from './process-group.js';
import { Message, OUT_OF_MEMORY_BYTE, type MessageType } from './protocol/messages.js';
import { type MessageHandler, type Payload } from './protocol/payloads.js';
import { encodeValue } from './protocol/values/codec.js';

let link: { channel: Channel; socket: Socket; ends: Ends } | undefined;

function openWire(socket: Socket, { memory }: Ends, listener: WireListener): Wire {
  const { addon } = loadAddon();
  if (memory === undefined || !addon) return new BlockingWire(socket, listener);
  const window = openWindow(addon, memory);
  closeSync(memory);
  return new RingWire(socket, { addon, window, side: 'child' }, listener);
}

export function connect(ends: Ends, message: MessageHandler): Channel {
  loadAddon().addon?.reportOutOfMemory(ends.lifeline, OUT_OF_MEMORY_BYTE);
  const broken = (): void => killGroup(process.pid);
  const socket = new Socket({ fd: ends.channel, readable: true, writable: true });
  link = { channel: new Channel((listener) => openWire(socket, ends, listener), { message, broken }), socket, ends };
  // For when the template dies before it has told the parent this pid.
  send(Message.hello, process.pid);
  return link.channel;
}

export function disconnect(): void {
  if (!link) return;
  link.channel.close();
  closeSync(link.ends.lifeline);
  if (link.ends.mailbox !== undefined) closeSync(link.ends.mailbox);
  link = undefined;
}

/** Whether the wait for the parent keeps this process alive, as it does at first. */
export function setWaitingForParent(isWaiting: boolean): void {
  if (isWaiting) link?.socket.ref();
  else link?.socket.unref();
}

export function send(type: MessageType, id?: number, payload?: Payload): void {
  link?.channel.send(type, id, payload);
}

export function tell<Body>(type: MessageType, id: number, body: Body): void {
  send(type, id, encodeValue(body));
}
