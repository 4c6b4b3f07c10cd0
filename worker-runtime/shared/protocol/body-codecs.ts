// The ways in which the body of a message becomes bytes. messages.ts picks one for each message.
import { defined } from '../assert.js';
import { NO_PAYLOAD } from '../frames/frames.js';
import { keep, partsOf, type Payload } from '../frames/payloads.js';
import { decodeValue, encodeThrown, encodeValue, type Encoded } from '../values/codec.js';
import type { JobTimes } from './bodies.js';

export interface BodyCodec<Body> {
  encode(this: void, body: Body): Payload;
  /** `payload` is valid only during the call. If this throws, the channel breaks. */
  decode(this: void, payload: Payload): Body;
}

export function firstPartOf(payload: Payload): Buffer {
  return Array.isArray(payload) ? defined(payload[0], 'a payload has at least one part') : payload;
}

export const empty: BodyCodec<undefined> = { encode: () => NO_PAYLOAD, decode: () => undefined };

export const value = <Body>(): BodyCodec<Body> => ({ encode: encodeValue, decode: decodeValue<Body> });

/** Anything that was thrown. Encoding it never fails. */
export const thrown: BodyCodec<unknown> = { encode: encodeThrown, decode: decodeValue };

/** For users' values. The handler decodes them, so that a bad value fails one job or step and not the channel. */
export const encoded = <Value = unknown>(): BodyCodec<Encoded<Value>> => ({ encode: (body) => body, decode: keep });

/** Like `encoded`, without the copy: the handler must decode the value before it returns. */
export const borrowed: BodyCodec<Payload> = { encode: (body) => body, decode: (payload) => payload };

export const bytes: BodyCodec<Buffer> = {
  encode: (body) => body,
  decode: (payload) => Buffer.concat(partsOf(payload)),
};

const LINE_BREAK = 0x0a;

/** Puts a short label in front of another body, as one line of JSON. */
export function labelled<Label extends string | number, Body>(inner: BodyCodec<Body>): BodyCodec<[Label, Body]> {
  const changeFirstPart = (payload: Payload, change: (first: Buffer) => Buffer): Payload =>
    Array.isArray(payload) ? payload.with(0, change(firstPartOf(payload))) : change(payload);
  return {
    encode: ([label, body]) =>
      changeFirstPart(inner.encode(body), (first) => Buffer.concat([Buffer.from(`${JSON.stringify(label)}\n`), first])),
    decode(payload) {
      const first = firstPartOf(payload);
      const end = first.indexOf(LINE_BREAK);
      const body = inner.decode(changeFirstPart(payload, () => first.subarray(end + 1)));
      return [JSON.parse(first.toString('utf8', 0, end)) as Label, body];
    },
  };
}

const twoNumbers = Buffer.alloc(16);

/**
 * With `load: 'auto'` this may be sent for every job, and the general `value` codec would make a tiny job a third more
 * expensive.
 */
export const jobTimes: BodyCodec<JobTimes> = {
  // The buffer can be reused, because a worker has written a message by the time that `send` returns.
  encode({ count, meanMs }) {
    twoNumbers.writeDoubleLE(meanMs, twoNumbers.writeDoubleLE(count));
    return twoNumbers;
  },
  decode: (payload) => ({ count: firstPartOf(payload).readDoubleLE(0), meanMs: firstPartOf(payload).readDoubleLE(8) }),
};
