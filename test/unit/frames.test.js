import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { FrameDecoder, HEADER_BYTES, writeHeader } from '../../dist/worker-runtime/protocol/frames.js';
import { seeded } from '../helpers/seeded.js';

const anyFrame = fc.tuple(
  fc.nat(255),
  fc.integer({ min: 0, max: 2 ** 32 - 1 }),
  fc.uint8Array({ maxLength: 100 }).map((bytes) => Buffer.from(bytes)),
);
const anyCuts = fc.array(fc.integer({ min: 1, max: 60 }), { minLength: 1 });

function header(type, id, length) {
  const bytes = Buffer.alloc(HEADER_BYTES);
  writeHeader(bytes, 0, type, id, length);
  return bytes;
}

const encode = (frames) =>
  Buffer.concat(frames.flatMap(([type, id, payload]) => [header(type, id, payload.length), payload]));

function decode(bytes, cuts, limit = 1000) {
  const frames = [];
  const decoder = new FrameDecoder((type, id, payload) => frames.push([type, id, Buffer.from(payload)]), limit);
  try {
    for (let at = 0, turn = 0; at < bytes.length; turn++)
      decoder.push(bytes.subarray(at, (at += cuts[turn % cuts.length])));
  } catch (error) {
    return { frames, code: error.code };
  }
  return { frames };
}

test('frames come out as they went in, however the stream is cut', () => {
  const check = (frames, cuts) => {
    assert.deepEqual(decode(encode(frames), cuts), { frames });
    assert.deepEqual(decode(encode(frames), [1]), { frames });
  };
  fc.assert(fc.property(fc.array(anyFrame), anyCuts, check), seeded(300));
});

test('garbage between frames is a protocol error, after the frames before it and before any other', () => {
  const anyGarbage = fc.oneof(
    fc.uint8Array({ minLength: 1 }),
    fc.uint8Array({ maxLength: 40 }).map((rest) => Uint8Array.of(header(0, 0, 0)[0], ...rest)),
  );
  const check = (frames, garbage, next, cuts) => {
    const bytes = Buffer.concat([encode(frames), garbage, encode([next])]);
    assert.deepEqual(decode(bytes, cuts), { frames, code: 'ERR_PROTOCOL' });
  };
  fc.assert(fc.property(fc.array(anyFrame), anyGarbage, anyFrame, anyCuts, check), seeded(2000));
});

test('any one flipped bit in a header is noticed', () => {
  const check = (frame, bit, cuts) => {
    const bytes = encode([frame]);
    bytes[bit >> 3] ^= 1 << (bit & 7);
    assert.deepEqual(decode(bytes, cuts, Infinity), { frames: [], code: 'ERR_PROTOCOL' });
  };
  fc.assert(fc.property(anyFrame, fc.nat(HEADER_BYTES * 8 - 1), anyCuts, check), seeded(2000));
});

test('stray text is noticed at its first byte', () => {
  assert.equal(decode(Buffer.from('h'), [1]).code, 'ERR_PROTOCOL');
});

test('a frame over the limit is refused by its header, with its true length', () => {
  const decoder = new FrameDecoder(assert.fail, 1000);
  assert.throws(() => decoder.push(header(1, 1, 2 ** 40 + 5)), {
    code: 'ERR_PROTOCOL',
    message: /1099511627781 bytes/,
  });
});
