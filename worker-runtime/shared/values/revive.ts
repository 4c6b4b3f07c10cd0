// Turns the tree that flatten.ts made back into a value.
import { WarmforkError } from '../errors.js';
import { sharedBuffersOf } from '../frames/shared-references.js';
import { bigIntFromText, ERROR_CLASSES, MARK, Tag, VIEW_CLASSES, type TextEncoding } from './tags.js';

type Fields = Record<string, unknown>;

const FIRST_FIELD = 2;

/** The built-in classes by name, saved at load because a job may replace the globals. */
const CLASSES = new Map([...ERROR_CLASSES, ...VIEW_CLASSES].map((name) => [name, (globalThis as Fields)[name]]));

function define(target: object, key: string, value: unknown, enumerable = true): void {
  // No prototype, so that no `get` or `set` is inherited from Object.prototype. The parent's bundle is not rewritten.
  const descriptor = { __proto__: null, value, enumerable, writable: true, configurable: true };
  Object.defineProperty(target, key, descriptor);
}

function blankError(className: string): Error {
  if (className === 'WarmforkError') return Reflect.construct(Error, [], WarmforkError) as Error;
  if (className === 'AggregateError') return new AggregateError([]);
  const known = ERROR_CLASSES.has(className) ? CLASSES.get(className) : undefined;
  return new ((known ?? Error) as ErrorConstructor)();
}

function viewOf(className: string, buffer: ArrayBuffer, offset = 0, bytes = buffer.byteLength): ArrayBufferView {
  if (className === 'Buffer') return Buffer.from(buffer, offset, bytes);
  const viewClass = CLASSES.get(className) as Uint8ArrayConstructor | undefined;
  const itemBytes = className === 'DataView' ? 1 : viewClass?.BYTES_PER_ELEMENT;
  if (!viewClass || !itemBytes) throw new Error(`this Node has no ${className}`);
  if (bytes % itemBytes !== 0) throw new Error(`${bytes} bytes do not make a ${className}`);
  return new viewClass(buffer, offset, bytes / itemBytes);
}

/** Revives one value, in place where possible. The result may reuse attachments' memory, but never the body's. */
export class Reviver {
  /** Objects in the order in which the flattener visited them. `Tag.reference` indexes this list. */
  readonly #objects: unknown[] = [];
  /** The body, and then the attachments. */
  readonly #parts: Buffer[];

  constructor(parts: Buffer[]) {
    this.#parts = parts;
  }

  value(flat: unknown): unknown {
    if (typeof flat !== 'object' || flat === null) return flat;
    if (!Array.isArray(flat)) {
      const fields = this.#enter(flat as Fields);
      for (const key of Object.keys(fields)) fields[key] = this.value(fields[key]);
      return fields;
    }
    return flat[0] === MARK ? this.#tagged(flat) : this.items(this.#enter(flat));
  }

  items(items: unknown[]): unknown[] {
    for (let index = 0; index < items.length; index++) items[index] = this.value(items[index]);
    return items;
  }

  #enter<T>(object: T): T {
    this.#objects.push(object);
    return object;
  }

  #key(flat: unknown): string {
    const key = this.value(flat);
    if (typeof key !== 'string') throw new Error('a key is not text');
    return key;
  }

  #bytes(field: unknown): Buffer {
    const bytes = typeof field === 'number' ? this.#parts[field] : field;
    if (!Buffer.isBuffer(bytes)) throw new Error('the message lacks some of its bytes');
    return bytes;
  }

  #arrayBuffer(field: unknown, maxByteLength?: number): ArrayBuffer {
    const bytes = this.#bytes(field);
    const isTakenOver = typeof field === 'number' && maxByteLength === undefined;
    if (isTakenOver && bytes.buffer.byteLength === bytes.length) return bytes.buffer as ArrayBuffer;
    const buffer =
      maxByteLength === undefined ? new ArrayBuffer(bytes.length) : new ArrayBuffer(bytes.length, { maxByteLength });
    new Uint8Array(buffer).set(bytes);
    return buffer;
  }

  #tagged(flat: unknown[]): unknown {
    const [, tag, first, second] = flat;
    switch (tag) {
      case Tag.reference:
        if (typeof first !== 'number' || !(first in this.#objects)) throw new Error('a reference leads nowhere');
        return this.#objects[first];
      case Tag.negativeZero:
        return -0;
      case Tag.bigint:
        return bigIntFromText(String(this.value(first)));
      case Tag.text:
        return this.#bytes(second).toString(first as TextEncoding);
      case Tag.object:
        return this.#entries(this.#enter({}), flat, FIRST_FIELD);
      case Tag.sparseArray:
        return this.#entries(this.#enter(Object.assign([], { length: first })), flat, FIRST_FIELD + 1);
      case Tag.map:
        return this.#map(flat);
      case Tag.set:
        return this.#set(flat);
      case Tag.date:
        return this.#enter(new Date(first as number));
      case Tag.regExp:
        return this.#enter(new RegExp(this.value(first) as string, second as string));
      case Tag.boxed:
        return this.#enter(Object(this.value(first)) as object);
      case Tag.arrayBuffer:
        return this.#enter(this.#arrayBuffer(first, second as number | undefined));
      case Tag.view:
        return this.#enter(viewOf(first as string, this.#arrayBuffer(second)));
      case Tag.shared:
        return this.#enter(this.#shared(flat));
      case Tag.error:
        return this.#error(blankError(first as string), flat, FIRST_FIELD + 1);
      case Tag.domException: {
        const exception = new DOMException(this.value(first) as string, this.value(second) as string);
        return this.#error(exception, flat, FIRST_FIELD + 2);
      }
      default:
        throw new Error('the message holds an unknown kind of value');
    }
  }

  #shared([, , index, className, offset, bytes]: unknown[]): unknown {
    const buffer = sharedBuffersOf(this.#parts)?.[index as number];
    if (buffer instanceof Error) throw buffer;
    if (!buffer) throw new Error('the message lacks one of its shared buffers');
    return className === undefined ? buffer : viewOf(className as string, buffer, offset as number, bytes as number);
  }

  #entries(target: object, flat: unknown[], from: number): object {
    for (let at = from; at < flat.length; at += 2) {
      const key = this.#key(flat[at]);
      const value = this.value(flat[at + 1]);
      // Assigning an inherited key would call its setter, or throw if the prototype is frozen.
      if (key in target) define(target, key, value);
      else (target as Fields)[key] = value;
    }
    return target;
  }

  #map(flat: unknown[]): unknown {
    const map = this.#enter(new Map<unknown, unknown>());
    for (let at = FIRST_FIELD; at < flat.length; at += 2) map.set(this.value(flat[at]), this.value(flat[at + 1]));
    return map;
  }

  #set(flat: unknown[]): unknown {
    const set = this.#enter(new Set<unknown>());
    for (let at = FIRST_FIELD; at < flat.length; at++) set.add(this.value(flat[at]));
    return set;
  }

  #error(error: Error, flat: unknown[], from: number): Error {
    delete this.#enter(error).stack;
    for (let at = from; at < flat.length; at += 3) {
      const key = this.#key(flat[at]);
      const value = this.value(flat[at + 2]);
      const isEnumerable = flat[at + 1] as boolean;
      const isInherited = (key === 'name' || key === 'message') && !isEnumerable && error[key] === value;
      if (!isInherited) define(error, key, value, isEnumerable);
    }
    return error;
  }
}
