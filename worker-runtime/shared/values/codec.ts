// The default codec. A body is one flag byte (whether the tree has tags, and so needs reviving), then msgpack.
import { constants } from 'node:buffer';
import { Packr, RESERVE_START_SPACE } from 'msgpackr';
import { defined } from '../assert.js';
import { codeOf, describeThrown, WarmforkError } from '../errors.js';
import { copyOf } from '../frames/large-buffers.js';
import type { Payload } from '../frames/payloads.js';
import { withSharedBuffers } from '../frames/shared-references.js';
import { describeRefusedThrow } from './error-identity.js';
import { Flattener } from './flatten.js';
import { Refusal } from './refusal.js';
import { Reviver } from './revive.js';

export const MAX_PAYLOAD_BYTES = Math.min(constants.MAX_LENGTH, 2 ** 48 - 1);

/** A payload that decodes to a `Value`. The property exists only for the type checker. */
export type Encoded<Value> = Payload & { readonly decodesTo?: Value };

const PREFIX_BYTES = 1;
const SMALL_BUFFER_BYTES = 8192;
const LARGE_BODY_BYTES = 256 * 1024;

// Record structures are not shared between messages, because one lost message would silently corrupt the later ones.
const packr = new Packr({ useRecords: true, useToJSON: false });

export function checkSize(bytes: number, root: string, maxBytes: number): void {
  if (bytes <= maxBytes) return;
  throw new WarmforkError(
    'ERR_MESSAGE_TOO_LARGE',
    `The message that holds ${root || 'these values'} takes at least ${bytes} bytes, over the limit of ${maxBytes}. ` +
      "Raise `maxMessageBytes`, or pass a file's path instead of its contents.",
  );
}

interface Mode {
  /** The value is an argument list that nothing else refers to, so it may be flattened in place. */
  isList: boolean;
  mayOmitErrorProperties: boolean;
  /** The payload will have been sent before the value can change, so large Buffers in it need no copy. */
  mayBorrow: boolean;
}

function encode(value: unknown, mode: Mode, root: string, maxBytes: number): Payload {
  const flattener = new Flattener(mode.mayOmitErrorProperties, maxBytes);
  try {
    const tree = mode.isList ? flattener.items(value as unknown[]) : flattener.value(value);
    checkSize(flattener.byteCount, root, maxBytes);
    const body = packr.pack(tree, RESERVE_START_SPACE | PREFIX_BYTES);
    // msgpackr would otherwise keep its largest buffer for ever.
    if (body.length > LARGE_BODY_BYTES) packr.useBuffer(Buffer.allocUnsafeSlow(SMALL_BUFFER_BYTES));
    body[0] = Number(flattener.hasTags);
    const { attachments, sharedBuffers } = flattener;
    let size = body.length;
    for (const { bytes } of attachments) size += bytes.length;
    checkSize(size, root, maxBytes);
    if (attachments.length === 0 && !sharedBuffers) return body;
    const parts = attachments.map(({ bytes, isBorrowed }) => (isBorrowed && !mode.mayBorrow ? copyOf(bytes) : bytes));
    return sharedBuffers ? withSharedBuffers([body, ...parts], sharedBuffers) : [body, ...parts];
  } catch (thrown) {
    throw thrown instanceof WarmforkError ? thrown : Refusal.of(thrown).toError(root);
  }
}

// msgpackr creates a DataView for each new Buffer. Copying a small body into this reused one costs less.
const scratch = Buffer.allocUnsafeSlow(4096);

function unpack(body: Buffer): unknown {
  const isSmall = body.length <= scratch.length;
  if (isSmall) scratch.set(body);
  return packr.unpack(isSmall ? scratch : body, { start: PREFIX_BYTES, end: body.length });
}

function decode(payload: Payload, isList: boolean): unknown {
  try {
    const body = Array.isArray(payload) ? defined(payload[0], 'a payload in parts begins with its body') : payload;
    const tree = unpack(body);
    if (body[0] === 0) return tree;
    const reviver = new Reviver(Array.isArray(payload) ? payload : [body]);
    return isList ? reviver.items(tree as unknown[]) : reviver.value(tree);
  } catch (cause) {
    if (codeOf(cause) === 'ERR_SERIALIZE') throw cause;
    throw new WarmforkError('ERR_SERIALIZE', `A message could not be decoded: ${describeThrown(cause)}.`, { cause });
  }
}

// Each mode sets every field: a missing one would be looked up on Object.prototype, which a job may have polluted.
const PLAIN: Mode = { isList: false, mayOmitErrorProperties: false, mayBorrow: false };
const MODES = {
  value: PLAIN,
  args: { ...PLAIN, isList: true },
  result: { ...PLAIN, mayBorrow: true },
  event: { ...PLAIN, isList: true, mayBorrow: true },
  error: { ...PLAIN, mayOmitErrorProperties: true },
} satisfies Record<string, Mode>;

/** The encoders throw ERR_SERIALIZE or ERR_MESSAGE_TOO_LARGE. `root` names the value in those errors. */
export function encodeValue<Value>(value: Value, root = '', maxBytes = MAX_PAYLOAD_BYTES): Encoded<Value> {
  return encode(value, MODES.value, root, maxBytes);
}

export function encodeArgs(args: unknown[], maxBytes: number): Payload {
  return encode(args, MODES.args, 'args', maxBytes);
}

export function encodeResult(result: unknown, maxBytes: number): Payload {
  return encode(result, MODES.result, 'result', maxBytes);
}

export function encodeEvent(values: unknown[], maxBytes: number): Payload {
  return encode(values, MODES.event, 'event', maxBytes);
}

/** Never throws. Unsendable properties of errors are omitted. If encoding still fails, that failure is sent instead. */
export function encodeThrown(thrown: unknown, maxBytes = MAX_PAYLOAD_BYTES): Payload {
  try {
    return encode(thrown, MODES.error, 'error', maxBytes);
  } catch (refusal) {
    const { code, message, path, cause } = refusal as WarmforkError;
    const details = { ...(path !== undefined && { path }), ...(cause !== undefined && { cause }) };
    const described = new WarmforkError(code, message + describeRefusedThrow(thrown), details);
    return encode(described, MODES.error, 'error', MAX_PAYLOAD_BYTES);
  }
}

export function decodeValue<Value = unknown>(payload: Encoded<Value>): NoInfer<Value> {
  return decode(payload, false) as Value;
}

/** For arguments and events. */
export function decodeList(payload: Payload): unknown[] {
  return decode(payload, true) as unknown[];
}
