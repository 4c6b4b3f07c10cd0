// msgpackr is given only what it encodes without loss: JSON's types, undefined and 64-bit integers. Any other value
// becomes `[MARK, tag, ...fields]`. A bytes field is either msgpack binary data or the number of an attachment.
import { C1 } from 'msgpackr';

/** msgpack's one unused byte (0xC1), so no user value can be mistaken for it. */
export const MARK: unknown = C1;

/** Each comment lists the fields that follow the tag. */
export const Tag = {
  reference: 0, // The index of an earlier object, counting objects in the order in which they are first visited.
  negativeZero: 1,
  bigint: 2, // The text of `bigIntToText`.
  text: 3, // Encoding, bytes.
  object: 4, // Alternating keys and values.
  sparseArray: 5, // Length, then alternating keys and values.
  map: 6, // Alternating keys and values.
  set: 7, // The items.
  date: 8, // Milliseconds since the epoch.
  regExp: 9, // Source, flags.
  boxed: 10, // The primitive.
  arrayBuffer: 11, // Bytes, and `maxByteLength` if it is resizable.
  view: 12, // Class name, bytes.
  error: 13, // Class name, then three fields for each property: key, whether it is enumerable, value.
  domException: 14, // Message, name, then properties as for an error.
  shared: 15, // The index of a shared buffer in the message. For a view of it: class name, offset and length in bytes.
} as const;

export type TextEncoding = 'latin1' | 'utf8' | 'utf16le';

export const ERROR_CLASSES: ReadonlySet<string> = new Set([
  'Error',
  'EvalError',
  'RangeError',
  'ReferenceError',
  'SyntaxError',
  'TypeError',
  'URIError',
  'AggregateError',
  'SuppressedError',
  'WarmforkError',
]);

export const VIEW_CLASSES: readonly string[] = [
  'DataView',
  'Uint8ClampedArray',
  ...['Int8', 'Int16', 'Int32', 'BigInt64', 'Uint8', 'Uint16', 'Uint32', 'BigUint64'].map((type) => `${type}Array`),
  ...['Float16', 'Float32', 'Float64'].map((type) => `${type}Array`),
];

/** How deeply objects may nest. msgpackr runs out of stack not far beyond. */
export const MAX_DEPTH = 1000;

/** In hexadecimal, because converting to or from decimal takes a second for a megabyte. */
export const bigIntToText = (value: bigint): string =>
  value < 0n ? `-${bigIntToText(-value)}` : `0x${value.toString(16)}`;

/** Also reads decimal text, which is how jobs in Redis store a BigInt. */
export const bigIntFromText = (text: string): bigint =>
  text.startsWith('-0x') ? -BigInt(text.slice(1)) : BigInt(text);
