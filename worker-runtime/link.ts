// This process's connection to the parent. A forked child drops the template's and opens its own.
import { closeSync } from 'node:fs';
import { Socket } from 'node:net';
import { loadAddon } from './addon.js';
import { BlockingSocketChannel } from './channel/blocking-socket.js';
import type { Channel } from './channel/channel.js';
import { killGroup } from './process-group.js';
import type { FrameHandler } from './protocol/frames.js';
import { Message, OUT_OF_MEMORY_BYTE, type MessageType } from './protocol/messages.js';
import { encodeValue, MAX_PAYLOAD_BYTES } from './protocol/values/codec.js';
import type { Ends } from './start-node.js';

let link: { channel: Channel; lifeline: number } | undefined;

export function connect(ends: Ends, frame: FrameHandler): Channel {
  loadAddon().addon?.reportOutOfMemory(ends.lifeline, OUT_OF_MEMORY_BYTE);
  const socket = new Socket({ fd: ends.channel, readable: true, writable: true });
  const broken = (): void => killGroup(process.pid);
  link = { channel: new BlockingSocketChannel(socket, { frame, broken }, MAX_PAYLOAD_BYTES), lifeline: ends.lifeline };
  // For when the template dies before it has told the parent this pid.
  send(Message.hello, process.pid);
  return link.channel;
}

export function disconnect(): void {
  if (!link) return;
  link.channel.close();
  closeSync(link.lifeline);
  link = undefined;
}

export function send(type: MessageType, id?: number, payload?: Buffer): void {
  link?.channel.send(type, id, payload);
}

export function tell<Body>(type: MessageType, id: number, body: Body): void {
  send(type, id, encodeValue(body));
}
