import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import {
  FrameDecoder,
  HEADER_BYTES,
  MAX_FRAME_PAYLOAD,
  writeHeader,
} from '../../dist/worker-runtime/shared/frames/frames.js';
import { Assembler, toFrames } from '../../dist/worker-runtime/shared/frames/payloads.js';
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

function decode(bytes, cuts) {
  const frames = [];
  const decoder = new FrameDecoder((type, id, payload) => frames.push([type, id, Buffer.from(payload)]));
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
    assert.deepEqual(decode(bytes, cuts), { frames: [], code: 'ERR_PROTOCOL' });
  };
  fc.assert(fc.property(anyFrame, fc.nat(HEADER_BYTES * 8 - 1), anyCuts, check), seeded(2000));
});

test('stray text is noticed at its first byte', () => {
  assert.equal(decode(Buffer.from('h'), [1]).code, 'ERR_PROTOCOL');
});

test('a message of many frames is put together whole, also with others between its frames', () => {
  const check = (sizes, place) => {
    const parts = sizes.map((size) => Buffer.alloc(size, String(size)));
    const frames = toFrames(7, 1, parts);
    frames.splice(place % frames.length, 0, [8, 2, Buffer.from('urgent')]);
    const messages = [];
    const assembler = new Assembler((...message) => messages.push(message));
    for (const frame of decode(encode(frames), [50_000]).frames) assembler.push(...frame);
    assert.deepEqual(messages, [
      [8, 2, Buffer.from('urgent')],
      [7, 1, parts],
    ]);
  };
  const anySize = fc.oneof(fc.nat(200_000), fc.constantFrom(0, MAX_FRAME_PAYLOAD, MAX_FRAME_PAYLOAD + 1));
  fc.assert(fc.property(fc.array(anySize, { minLength: 1, maxLength: 3 }), fc.nat(), check), seeded(100));
});

test('a message that lacks any one of its pieces is a protocol error', () => {
  const frames = toFrames(7, 1, Buffer.alloc(150_000));
  for (let missing = 0; missing < frames.length - 1; missing++) {
    const assembler = new Assembler(assert.fail);
    assert.throws(() => frames.toSpliced(missing, 1).forEach((frame) => assembler.push(...frame)), {
      code: 'ERR_PROTOCOL',
    });
  }
});
