// msgpackr carries only what it carries exactly: JSON's types, undefined and 64-bit integers. Any other value becomes
// an array `[MARK, tag, ...fields]`. A field of bytes is msgpack's own binary type, or the number of an attachment.
import { C1 } from 'msgpackr';

/** msgpack's one unused byte, which no user's value can turn into. */
export const MARK: unknown = C1;

export const Tag = {
  /** The number of an object that came earlier, counting objects in the order in which they are entered. */
  reference: 0,
  negativeZero: 1,
  /** Decimal digits. */
  bigint: 2,
  /** Encoding, bytes. */
  text: 3,
  /** Keys and values in turn. */
  object: 4,
  /** Length, then keys and values in turn. */
  sparseArray: 5,
  /** Keys and values in turn. */
  map: 6,
  set: 7,
  date: 8,
  /** Source, flags. */
  regExp: 9,
  boxed: 10,
  /** Bytes, and the most that it may grow to if it is resizable. */
  arrayBuffer: 11,
  /** Class name, bytes. */
  view: 12,
  /** Class name, then key, whether it is enumerable, and value, in turn. */
  error: 13,
  /** Message, name, then properties as for an error. */
  domException: 14,
} as const;

export type TextEncoding = 'utf8' | 'utf16le';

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
