import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { RING_BYTES, RingReader, RingWriter } from '../../dist/worker-runtime/shared/channel/ring.js';
import { FrameDecoder, HEADER_BYTES, MAX_FRAME_PAYLOAD } from '../../dist/worker-runtime/shared/frames/frames.js';
import { seeded } from '../helpers/seeded.js';

function createRing() {
  const memory = new ArrayBuffer(RING_BYTES);
  return { writer: new RingWriter(memory, 0), reader: new RingReader(memory, 0) };
}

test('frames pass through a ring whole and in order, across its end and its rewinds', () => {
  const check = (bursts) => {
    const { writer, reader } = createRing();
    const sizes = [];
    let received = 0;
    const decoder = new FrameDecoder((_, id, payload) => {
      assert.equal(id, received++);
      assert.ok(payload.equals(Buffer.alloc(sizes[id], id)));
    });
    const read = () => reader.read((chunk) => decoder.push(chunk));
    for (const [size, count, staysBehind] of bursts) {
      for (let written = 0; written < count && writer.hasRoom(HEADER_BYTES + size); written++) {
        writer.write(1, sizes.length, Buffer.alloc(size, sizes.length));
        sizes.push(size);
      }
      // Reading before publishing leaves the ring never empty, so that it wraps instead of rewinding.
      if (staysBehind) read();
      writer.publish();
      if (!staysBehind) read();
    }
    read();
    assert.equal(received, sizes.length);
  };
  const anyBurst = fc.tuple(fc.nat(MAX_FRAME_PAYLOAD), fc.nat(40), fc.integer({ min: 0, max: 9 }));
  fc.assert(fc.property(fc.array(anyBurst, { minLength: 20 }), check), seeded(40));
});

test('a reader that goes to sleep is either kept awake or woken, once', () => {
  const { writer, reader } = createRing();
  const send = () => (writer.write(1, 0, Buffer.alloc(0)), writer.publish(), writer.mustWakeReader());
  assert.deepEqual([send(), send(), reader.trySleep()], [true, false, false]);
  reader.read(() => {});
  assert.deepEqual([reader.trySleep(), send()], [true, true]);
});

test('a damaged count is a protocol error', () => {
  const { writer, reader } = createRing();
  writer.words[0] = -5;
  assert.throws(() => reader.read(assert.fail), { code: 'ERR_PROTOCOL' });
});
