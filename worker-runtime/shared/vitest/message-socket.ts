// Vitest's messages on a socket: each is a 4-byte length and V8's serialization, which its `forks` pool uses too.
import type { Duplex } from 'node:stream';
import { deserialize, serialize } from 'node:v8';

const LENGTH_BYTES = 4;

/** Includes the length field. Until that field has arrived, the result is the size of the field alone. */
function bytesOfFirstMessage(bytes: Buffer): number {
  return LENGTH_BYTES + (bytes.length < LENGTH_BYTES ? 0 : bytes.readUInt32LE());
}

/** Calls `onMessage` for each message that arrives, and returns the function that sends one. */
export function exchangeMessages(socket: Duplex, onMessage: (message: unknown) => void): (message: unknown) => void {
  let chunks: Buffer[] = [];
  let size = 0;
  let wanted = LENGTH_BYTES;
  socket.on('data', (chunk: Buffer) => {
    chunks.push(chunk);
    size += chunk.length;
    if (size < wanted) return;
    let rest = Buffer.concat(chunks);
    const messages: unknown[] = [];
    for (wanted = bytesOfFirstMessage(rest); rest.length >= wanted; wanted = bytesOfFirstMessage(rest)) {
      messages.push(deserialize(rest.subarray(LENGTH_BYTES, wanted)));
      rest = rest.subarray(wanted);
    }
    chunks = [rest];
    size = rest.length;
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
