// Converts values to and from JSON. Users' jobs are stored in this format (docs/bullmq.md), so it must never change.
import { WarmforkError } from '../../worker-runtime/shared/errors.js';
import { SEND_A_COPY } from '../../worker-runtime/shared/shared-buffer-registry.js';
import { checkSize } from '../../worker-runtime/shared/values/codec.js';
import { Flattener } from '../../worker-runtime/shared/values/flatten.js';
import { Refusal } from '../../worker-runtime/shared/values/refusal.js';
import { Reviver } from '../../worker-runtime/shared/values/revive.js';
import { bigIntFromText, MARK, Tag, type TextEncoding } from '../../worker-runtime/shared/values/tags.js';
import { defined } from './errors.js';
import { isRecord, show } from './inspect-values.js';

/** Tags are stored by name, so that the stored format does not depend on their internal numbers. */
const TAGS = new Map<unknown, number>([
  ['ref', Tag.reference],
  ['-0', Tag.negativeZero],
  ['bigint', Tag.bigint],
  ['text', Tag.text],
  ['object', Tag.object],
  ['array', Tag.sparseArray],
  ['map', Tag.map],
  ['set', Tag.set],
  ['date', Tag.date],
  ['regexp', Tag.regExp],
  ['boxed', Tag.boxed],
  ['arraybuffer', Tag.arrayBuffer],
  ['view', Tag.view],
  ['error', Tag.error],
  ['domexception', Tag.domException],
]);
const NAMES = new Map([...TAGS].map(([name, tag]) => [tag as unknown, name]));

/** For tags with binary data: the index of the field that holds the bytes, or the number of their attachment. */
const BYTES_AT = new Map<unknown, number>([
  [Tag.text, 1],
  [Tag.arrayBuffer, 0],
  [Tag.view, 1],
]);

const tagged = (...fields: unknown[]): unknown => ({ $: fields });

function mapValues(record: object, change: (value: unknown) => unknown): unknown {
  return Object.fromEntries(Object.entries(record).map(([key, value]) => [key, change(value)]));
}

function toJson(flat: unknown, { attachments }: Flattener): unknown {
  const convert = (value: unknown): unknown => {
    if (value === undefined) return tagged('undefined');
    if (typeof value === 'bigint') return tagged('bigint', String(value));
    if (typeof value === 'number' && !Number.isFinite(value)) return tagged('number', String(value));
    if (typeof value !== 'object' || value === null) return value;
    if (!Array.isArray(value)) {
      return '$' in value ? tagged('object', ...Object.entries(value).flat().map(convert)) : mapValues(value, convert);
    }
    if (value[0] !== MARK) return value.map(convert);
    const [, tag, ...fields] = value as unknown[];
    if (tag === Tag.bigint) return convert(bigIntFromText(convert(fields[0]) as string));
    const bytesIn = (field: unknown): Buffer =>
      typeof field === 'number'
        ? defined(attachments[field - 1], 'a tag names an attachment that exists').bytes
        : (field as Buffer);
    if (tag === Tag.text && fields[0] !== 'utf16le') return bytesIn(fields[1]).toString(fields[0] as TextEncoding);
    const converted = fields.map((field, at) =>
      at === BYTES_AT.get(tag) ? bytesIn(field).toString('base64') : convert(field),
    );
    return tagged(NAMES.get(tag), ...converted);
  };
  return convert(flat);
}

function toBytes(text: unknown): Buffer {
  const bytes = typeof text === 'string' ? Buffer.from(text, 'base64') : undefined;
  if (!bytes || bytes.toString('base64') !== text) throw new Error(`${show(text)} is not base64`);
  return bytes;
}

function fromJson(json: unknown): unknown {
  if (Array.isArray(json)) return json.map(fromJson);
  if (!isRecord(json)) return json;
  if (!('$' in json)) return mapValues(json, fromJson);
  const [name, ...fields] = Array.isArray(json.$) ? (json.$ as unknown[]) : [];
  if (name === 'undefined') return undefined;
  if (name === 'number') return Number(fields[0]);
  const tag = TAGS.get(name);
  if (tag === undefined) throw new Error(`${show(json.$)} is no kind of value`);
  return [MARK, tag, ...fields.map((field, at) => (at === BYTES_AT.get(tag) ? toBytes(field) : fromJson(field)))];
}

/** Throws the same errors as a local call. For an `error`, properties that cannot be serialized are dropped instead. */
export function storeValue(value: unknown, root: 'args' | 'result' | 'event' | 'error', maxBytes: number): unknown {
  const flattener = new Flattener(root === 'error', maxBytes, `Redis cannot hold shared memory. ${SEND_A_COPY}`);
  try {
    const flat = flattener.value(value);
    checkSize(flattener.byteCount, root, maxBytes);
    return toJson(flat, flattener);
  } catch (thrown) {
    throw thrown instanceof WarmforkError ? thrown : Refusal.of(thrown).toError(root);
  }
}

/** Throws on malformed input. Creates only data: the only classes it looks up are built-in errors and typed arrays. */
export function restoreValue(json: unknown): unknown {
  return new Reviver([]).value(fromJson(json));
}
