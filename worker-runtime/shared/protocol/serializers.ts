// How arguments, results and events are encoded. Errors and instructions always use the default codec.
import { types } from 'node:util';
import { describeThrown, WarmforkError } from '../errors.js';
import type { Payload } from '../frames/payloads.js';
import {
  checkSize,
  decodeList,
  decodeValue,
  encodeArgs,
  encodeEvent,
  encodeResult,
  encodeValue,
} from '../values/codec.js';
import { keySegment } from '../values/refusal.js';
import { refuseSharedBuffers } from '../values/refuse-shared.js';
import type { SerializerName } from './bodies.js';
import { firstPartOf } from './body-codecs.js';

/** On failure, the methods throw ERR_SERIALIZE or ERR_MESSAGE_TOO_LARGE. */
export interface Serializer {
  encodeArgs(args: unknown[], maxBytes: number): Payload;
  encodeEvent(values: unknown[], maxBytes: number): Payload;
  encodeResult(result: unknown, maxBytes: number): Payload;
  /** Encodes the result of an `expose` function. Buffers are copied, since the parent may send the payload later. */
  encodeAnswer(result: unknown, maxBytes: number): Payload;
  decodeList(payload: Payload): unknown[];
  decodeResult(payload: Payload): unknown;
}

/** A custom serializer module's exports. `decode` gets a string if `encode` returned one, and otherwise a Buffer. */
export interface Coder {
  encode(value: unknown): unknown;
  decode(encoded: never): unknown;
}

export const msgpack: Serializer = {
  encodeArgs,
  encodeEvent,
  encodeResult,
  encodeAnswer: (result, maxBytes) => encodeValue(result, 'result', maxBytes),
  decodeList,
  decodeResult: decodeValue,
};

function checkString(value: unknown, path: string): void {
  if (typeof value === 'string' || Buffer.isBuffer(value)) return;
  const message = `${path} is of type ${value === null ? 'null' : typeof value}, and the 'string' serializer carries only strings and Buffers.`;
  throw new WarmforkError('ERR_SERIALIZE', message, { path });
}

function checkStrings(values: unknown[], root: string): unknown[] {
  values.forEach((value, index) => checkString(value, `${root}[${index}]`));
  return values;
}

function checkResult(result: unknown): unknown {
  if (result !== undefined) checkString(result, 'result');
  return result;
}

const strings: Serializer = {
  ...msgpack,
  encodeArgs: (args, maxBytes) => encodeArgs(checkStrings(args, 'args'), maxBytes),
  encodeEvent: (values, maxBytes) => encodeEvent(checkStrings(values, 'event'), maxBytes),
  encodeResult: (result, maxBytes) => encodeResult(checkResult(result), maxBytes),
  encodeAnswer: (result, maxBytes) => msgpack.encodeAnswer(checkResult(result), maxBytes),
};

/** The first byte of a coder's payload. `nothing` stands for undefined, which is sent without calling the coder. */
const Form = { nothing: 0, bytes: 1, text: 2 } as const;

const MAX_SEARCH_DEPTH = 20;

function toBytes(encoded: unknown): [form: number, bytes: Uint8Array] {
  if (typeof encoded === 'string') return [Form.text, Buffer.from(encoded)];
  if (types.isArrayBuffer(encoded)) return [Form.bytes, new Uint8Array(encoded)];
  if (types.isUint8Array(encoded)) return [Form.bytes, encoded];
  throw new TypeError(`it gave ${types.isPromise(encoded) ? 'a promise' : typeof encoded}, not bytes or a string`);
}

/** A coder does not say where it failed, so this finds the path of the innermost value that it fails to encode. */
function findFailingPath(coder: Coder, value: unknown, ancestors = new Set<unknown>()): string {
  if (typeof value !== 'object' || value === null || ancestors.has(value) || ancestors.size === MAX_SEARCH_DEPTH)
    return '';
  const isRefused = (key: string): boolean => {
    try {
      coder.encode([Reflect.get(value, key)]);
      return false;
    } catch {
      return true;
    }
  };
  try {
    const key = Object.keys(value).find(isRefused);
    if (key === undefined) return '';
    return keySegment(key) + findFailingPath(coder, Reflect.get(value, key), ancestors.add(value));
  } catch {
    return ''; // A getter has thrown.
  }
}

function fromCoder(coder: Coder, name: string): Serializer {
  const failure = (what: string, cause: unknown, path?: string): WarmforkError => {
    const message = `The serializer '${name}' could not ${what}: ${describeThrown(cause)}`;
    return new WarmforkError('ERR_SERIALIZE', message, { cause, ...(path && { path }) });
  };
  const encode = (root: string) => (value: unknown, maxBytes: number) => {
    if (value === undefined) return Buffer.of(Form.nothing);
    refuseSharedBuffers(value, root, `The serializer '${name}' would copy it. Use the default serializer.`);
    let form, bytes;
    try {
      [form, bytes] = toBytes(coder.encode(value));
    } catch (cause) {
      const path = root + findFailingPath(coder, value);
      throw failure(`encode ${path}`, cause, path);
    }
    checkSize(bytes.length + 1, root, maxBytes);
    return Buffer.concat([Buffer.of(form), bytes]);
  };
  const decode = (payload: Payload): unknown => {
    const whole = firstPartOf(payload);
    if (whole[0] === Form.nothing) return undefined;
    try {
      // A copy, because what the coder returns may be a view of it.
      const encoded = whole[0] === Form.text ? whole.toString('utf8', 1) : Buffer.from(whole.subarray(1));
      return coder.decode(encoded as never);
    } catch (cause) {
      throw failure('decode a message', cause);
    }
  };
  return {
    encodeArgs: encode('args'),
    encodeEvent: encode('event'),
    encodeResult: encode('result'),
    encodeAnswer: encode('result'),
    decodeResult: decode,
    decodeList(payload) {
      const list = decode(payload);
      if (Array.isArray(list)) return list as unknown[];
      throw failure('decode a message', new TypeError('an array did not come back as one'));
    },
  };
}

const json: Coder = {
  encode: (value) => JSON.stringify(value) ?? 'null',
  decode: (text) => JSON.parse(text) as unknown,
};

export function builtInSerializer(name: Extract<SerializerName, string>): Serializer {
  if (name === 'json') return fromCoder(json, name);
  if (name !== 'v8') return name === 'string' ? strings : msgpack;
  const { serialize, deserialize } = process.getBuiltinModule('node:v8');
  return fromCoder({ encode: serialize, decode: deserialize }, name);
}

/** Throws if the module lacks either function. */
export function serializerFrom(exports: unknown, module: string): Serializer {
  const holders = [exports, (exports as { default?: unknown } | null)?.default] as (Partial<Coder> | undefined)[];
  const coder = holders.find((one) => typeof one?.encode === 'function' && typeof one.decode === 'function');
  if (!coder) throw new TypeError(`${module} does not export the functions \`encode\` and \`decode\`.`);
  return fromCoder(coder as Coder, module);
}
