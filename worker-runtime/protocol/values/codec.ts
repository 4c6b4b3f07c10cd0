// A payload is a 4-byte prefix, a msgpack body, and blobs. The prefix is 0 if the body has no tags, and so needs no
// reviving; otherwise it is the offset of the first blob.
import { constants } from 'node:buffer';
import { Packr, RESERVE_START_SPACE } from 'msgpackr';
import { describeThrown, WarmforkError } from '../errors.js';
import { Flattener } from './flatten.js';
import { Refusal } from './refusal.js';
import { Reviver } from './revive.js';

export const MAX_PAYLOAD_BYTES = Math.min(constants.MAX_LENGTH, 2 ** 48 - 1);

const PREFIX_BYTES = 4;
const SMALL_BUFFER_BYTES = 8192;
const LARGE_BODY_BYTES = 256 * 1024;

// Structures are never shared between messages: one lost message would corrupt the rest in silence.
const packr = new Packr({ useRecords: true, useToJSON: false });

function checkSize(bytes: number, root: string, maxBytes: number): void {
  if (bytes <= maxBytes) return;
  throw new WarmforkError(
    'ERR_MESSAGE_TOO_LARGE',
    `The message that holds ${root || 'these values'} takes at least ${bytes} bytes, over the limit of ${maxBytes}. ` +
      "Raise `maxMessageBytes`, or pass a file's path instead of its contents.",
  );
}

function appendBlobs(body: Buffer, { blobs, blobBytes }: Flattener): Buffer {
  const payload = Buffer.allocUnsafe(body.length + blobBytes);
  payload.set(body);
  let at = body.length;
  for (const blob of blobs) {
    if (blob instanceof Uint8Array) {
      payload.set(blob, at);
      at += blob.length;
    } else {
      // Node 20 writes nothing into a view of 2 GiB or more.
      at += payload.subarray(at, at + 3 * blob.text.length).write(blob.text, blob.encoding);
    }
  }
  if (at !== payload.length) throw new Refusal('shrank while it was being read');
  return payload;
}

function pack(tree: unknown, flattener: Flattener, root: string, maxBytes: number): Buffer {
  checkSize(flattener.inlineBytes + flattener.blobBytes, root, maxBytes);
  const body = packr.pack(tree, RESERVE_START_SPACE | PREFIX_BYTES);
  // msgpackr would keep its largest buffer for good.
  if (body.length > LARGE_BODY_BYTES) packr.useBuffer(Buffer.allocUnsafeSlow(SMALL_BUFFER_BYTES));
  checkSize(body.length + flattener.blobBytes, root, maxBytes);
  body.writeUInt32LE(flattener.hasTags ? body.length : 0);
  return flattener.blobs.length === 0 ? body : appendBlobs(body, flattener);
}

type Form = 'value' | 'list' | 'thrown';

function encode(value: unknown, form: Form, root: string, maxBytes: number): Buffer {
  const flattener = new Flattener(form === 'thrown');
  try {
    return pack(
      form === 'list' ? flattener.items(value as unknown[]) : flattener.value(value),
      flattener,
      root,
      maxBytes,
    );
  } catch (thrown) {
    throw thrown instanceof WarmforkError ? thrown : Refusal.of(thrown).toError(root);
  }
}

function decode(payload: Buffer, isList: boolean): unknown {
  try {
    const firstBlob = payload.readUInt32LE();
    const tree: unknown = packr.unpack(payload, { start: PREFIX_BYTES, end: firstBlob || payload.length });
    if (firstBlob === 0) return tree;
    const reviver = new Reviver(payload, firstBlob);
    return isList ? reviver.items(tree as unknown[]) : reviver.value(tree);
  } catch (cause) {
    throw new WarmforkError('ERR_SERIALIZE', `A message could not be decoded: ${describeThrown(cause)}.`, { cause });
  }
}

/** `root` names the value in errors. Throws ERR_SERIALIZE or ERR_MESSAGE_TOO_LARGE. */
export function encodeValue(value: unknown, root = '', maxBytes = MAX_PAYLOAD_BYTES): Buffer {
  return encode(value, 'value', root, maxBytes);
}

/** For a rest parameter, which it overwrites. */
export function encodeList(values: unknown[], root: string, maxBytes: number): Buffer {
  return encode(values, 'list', root, maxBytes);
}

/** Never throws. Errors shed the properties that cannot cross; if that is not enough, the refusal is sent instead. */
export function encodeThrown(thrown: unknown, maxBytes = MAX_PAYLOAD_BYTES): Buffer {
  try {
    return encode(thrown, 'thrown', 'error', maxBytes);
  } catch (refusal) {
    return encode(refusal, 'thrown', 'error', MAX_PAYLOAD_BYTES);
  }
}

export function decodeValue(payload: Buffer): unknown {
  return decode(payload, false);
}

export function decodeList(payload: Buffer): unknown[] {
  return decode(payload, true) as unknown[];
}
