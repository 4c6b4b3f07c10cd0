// Vitest's messages on a socket: each is a 4-byte length and V8's serialization, which its `forks` pool uses too.
import type { Duplex } from 'node:stream';
import { deserialize, serialize } from 'node:v8';

const LENGTH_BYTES = 4;

/** Calls `onMessage` for each message that arrives, and returns the function that sends one. */
export function exchangeMessages(socket: Duplex, onMessage: (message: unknown) => void): (message: unknown) => void {
  let chunks: Buffer[] = [];
  let size = 0;
  let wanted = LENGTH_BYTES;
  socket.on('data', (chunk: Buffer) => {
    chunks.push(chunk);
    if ((size += chunk.length) < wanted) return;
    let rest = Buffer.concat(chunks);
    const messages: unknown[] = [];
    while (rest.length >= (wanted = LENGTH_BYTES + (rest.length < LENGTH_BYTES ? 0 : rest.readUInt32LE()))) {
      messages.push(deserialize(rest.subarray(LENGTH_BYTES, wanted)));
      rest = rest.subarray(wanted);
    }
    [chunks, size] = [[rest], rest.length];
    for (const message of messages) onMessage(message);
  });
  // Bound now, since a test may mock the methods of sockets.
  const write = socket.write.bind(socket);
  return (message) => {
    const body = serialize(message);
    const length = Buffer.alloc(LENGTH_BYTES);
    length.writeUInt32LE(body.length);
    write(Buffer.concat([length, body]));
  };
}
