// Copies a value into a tree that msgpackr encodes without loss. revive.ts does the reverse.
import { types } from 'node:util';
import { defined } from '../assert.js';
import { currentRegistry, isSharedBuffer } from '../shared-buffer-registry.js';
import { builtInClassOf, classNameOf, keysOfError, noteOmissions, OMITTED } from './error-identity.js';
import { keySegment, Refusal, refuseIfOpaque, refuseKind } from './refusal.js';
import { bigIntToText, MARK, MAX_DEPTH, Tag } from './tags.js';

const BYTE_ORDER_MARK = 0xfeff;
const BEYOND_LATIN_1 = /[\u0100-\uffff]/;
/** Bytes and text this long become attachments, bypassing msgpackr, which would copy them and grow its buffer. */
const ATTACHED_FROM = 16_384;
/** msgpackr compiles a reader for each object shape. That is wasted on larger objects, which are dictionaries. */
const MAX_RECORD_KEYS = 128;

type Fields = Record<string, unknown>;

function survivesUtf8(text: string): boolean {
  return text.isWellFormed() && text.charCodeAt(0) !== BYTE_ORDER_MARK;
}

// msgpackr renames `__proto__`, and uses `__keys__` for its own bookkeeping. It also assigns each key, which throws for
// an inherited one such as `toString` where Object.prototype is frozen.
function isRecordKey(key: string): boolean {
  return key !== '__proto__' && !(key in Object.prototype) && key !== '__keys__' && survivesUtf8(key);
}

function unbox(boxed: object): unknown {
  if (types.isNumberObject(boxed)) return Number.prototype.valueOf.call(boxed);
  if (types.isStringObject(boxed)) return String.prototype.valueOf.call(boxed);
  if (types.isBooleanObject(boxed)) return Boolean.prototype.valueOf.call(boxed);
  return types.isSymbolObject(boxed) ? Symbol.prototype.valueOf.call(boxed) : BigInt.prototype.valueOf.call(boxed);
}

function bytesOf(buffer: ArrayBufferLike, offset: number, length: number): Buffer {
  if (types.isSharedArrayBuffer(buffer))
    throw new Refusal('is shared memory (a SharedArrayBuffer)', undefined, 'Make it with sharedBuffer() instead.');
  try {
    return Buffer.from(buffer, offset, length);
  } catch {
    throw refuseKind('detached ArrayBuffer');
  }
}

/** Flattens one value. Use a new instance for each message. */
export class Flattener {
  /** Large bytes and text, sent after the body. `isBorrowed`: a view of the value's own memory, and not a copy. */
  readonly attachments: { bytes: Buffer; isBorrowed: boolean }[] = [];
  /** The memory of the shared buffers in the value, which is sent by reference. */
  sharedBuffers: ArrayBuffer[] | undefined;
  /** A lower bound on the size of the message. */
  byteCount = 0;
  hasTags = false;
  /** The index of each visited object, for `Tag.reference`. */
  #objectIndexes: Map<object, number> | undefined;
  #depth = 0;
  /**
   * The objects visited so far, in order. If an error's property is omitted, the objects inside it are removed from
   * `#objectIndexes` again. Set only when a thrown value is flattened.
   */
  readonly #entered: object[] | undefined;
  readonly #maxBytes: number;
  readonly #whyNotShared: string | undefined;

  /** If `whyNotShared` is given, shared buffers are refused with that advice. */
  constructor(mayOmitErrorProperties: boolean, maxBytes: number, whyNotShared?: string) {
    this.#whyNotShared = whyNotShared;
    this.#maxBytes = maxBytes;
    this.#entered = mayOmitErrorProperties ? [] : undefined;
  }

  value(value: unknown): unknown {
    switch (typeof value) {
      case 'string':
        return this.#text(value);
      case 'number':
        return Object.is(value, -0) ? this.#tag(Tag.negativeZero) : value;
      case 'bigint':
        return BigInt.asIntN(64, value) === value ? value : this.#tag(Tag.bigint, this.#text(bigIntToText(value)));
      case 'object':
        return value === null ? null : this.#object(value);
      case 'boolean':
      case 'undefined':
        return value;
      default:
        throw refuseKind(typeof value);
    }
  }

  /** Flattens the items of an array that nobody else holds, in place. */
  items(items: unknown[]): unknown[] {
    let index = 0;
    try {
      for (; index < items.length; index++) items[index] = this.value(items[index]);
    } catch (thrown) {
      throw Refusal.at(`[${index}]`, thrown);
    }
    return items;
  }

  #tag(...fields: unknown[]): unknown[] {
    this.hasTags = true;
    return [MARK, ...fields];
  }

  #bytes(bytes: Buffer, isBorrowed = true): Buffer | number {
    this.byteCount += bytes.length;
    if (bytes.length < ATTACHED_FROM) return bytes;
    this.attachments.push({ bytes, isBorrowed });
    // The attachment's index among the payload's parts, in which the body is part 0.
    return this.attachments.length;
  }

  #text(text: string): unknown {
    const isUtf8 = survivesUtf8(text);
    if (isUtf8 && text.length < ATTACHED_FROM) {
      this.byteCount += text.length;
      return text;
    }
    // Text that exceeds the size limit is counted but not encoded, since the message will be rejected anyway.
    if (this.byteCount + text.length > this.#maxBytes) return (this.byteCount += text.length);
    // V8 stores most text as Latin-1, so that encoding is a plain copy. Its output is never longer than UTF-8's.
    const encoding = !isUtf8 ? 'utf16le' : BEYOND_LATIN_1.test(text) ? 'utf8' : 'latin1';
    return this.#tag(Tag.text, encoding, this.#bytes(Buffer.from(text, encoding), false));
  }

  #object(value: object): unknown {
    const indexes = (this.#objectIndexes ??= new Map<object, number>());
    const index = indexes.get(value);
    if (index !== undefined) return this.#tag(Tag.reference, index);
    if (types.isProxy(value)) throw refuseKind('Proxy');
    if (this.#depth === MAX_DEPTH) throw new Refusal(`is nested more than ${MAX_DEPTH} levels deep`);
    indexes.set(value, indexes.size);
    this.#entered?.push(value);
    this.#depth++;
    let flat: unknown;
    if (Array.isArray(value)) flat = this.#array(value);
    else if (Object.getPrototypeOf(value) === Object.prototype) flat = this.#record(value as Fields);
    else flat = this.#instance(value);
    this.#depth--;
    return flat;
  }

  #array(array: unknown[]): unknown {
    // Object.values sees holes and extra properties without making a string for each index, as Object.keys would.
    const values = Object.values(array);
    let isDense = values.length === array.length;
    for (let index = 0; isDense && index < values.length; index++) isDense = index in array;
    if (isDense) return this.items(values);
    return this.#entries(this.#tag(Tag.sparseArray, array.length), array as unknown as Fields, Object.keys(array));
  }

  #record(fields: Fields): unknown {
    const keys = Object.keys(fields);
    if (keys.length > MAX_RECORD_KEYS || !keys.every(isRecordKey)) {
      return this.#entries(this.#tag(Tag.object), fields, keys);
    }
    const copy: Fields = {};
    for (const key of keys) copy[key] = this.#property(fields, key);
    return copy;
  }

  #entries(flat: unknown[], fields: Fields, keys: string[]): unknown[] {
    for (const key of keys) flat.push(this.#text(key), this.#property(fields, key));
    return flat;
  }

  #property(fields: Fields, key: string): unknown {
    try {
      return this.value(fields[key]);
    } catch (thrown) {
      throw Refusal.at(keySegment(key), thrown);
    }
  }

  // These checks use a value's internal type, not its prototype, so they also work for subclasses and other realms.
  #instance(value: object): unknown {
    if (ArrayBuffer.isView(value)) return this.#view(value);
    if (types.isDate(value)) return this.#tag(Tag.date, Date.prototype.getTime.call(value));
    if (types.isMap(value)) return this.#map(value as Map<unknown, unknown>);
    if (types.isSet(value)) return this.#set(value as Set<unknown>);
    if (types.isRegExp(value)) return this.#tag(Tag.regExp, this.#text(value.source), value.flags);
    if (types.isAnyArrayBuffer(value)) return this.#arrayBuffer(value as ArrayBuffer);
    if (types.isBoxedPrimitive(value)) return this.#tag(Tag.boxed, this.value(unbox(value)));
    const tag = Object.prototype.toString.call(value).slice('[object '.length, -1);
    if (tag === 'DOMException') {
      const { message, name } = value as Error;
      const flat = this.#tag(Tag.domException, this.#text(message), this.#text(name));
      return this.#errorProperties(flat, value, Object.getOwnPropertyNames(value));
    }
    if (types.isNativeError(value) || value instanceof Error) return this.#error(value);
    refuseIfOpaque(value, tag);
    return this.#record(value as Fields);
  }

  #view(view: ArrayBufferView): unknown {
    const className = Buffer.isBuffer(view) ? 'Buffer' : (view as Uint8Array)[Symbol.toStringTag];
    const { buffer, byteOffset, byteLength } = view;
    if (isSharedBuffer(buffer)) return this.#shared(buffer, className, byteOffset, byteLength);
    return this.#tag(Tag.view, className, this.#bytes(bytesOf(buffer, byteOffset, byteLength)));
  }

  #shared(buffer: ArrayBuffer, ...view: unknown[]): unknown {
    if (this.#whyNotShared) throw new Refusal('is a shared buffer', undefined, this.#whyNotShared);
    // `idOf` can fail. Here a failure only refuses this value. During sending, it would break the channel.
    defined(currentRegistry(), 'a process that has a shared buffer has a registry').idOf(buffer);
    const buffers = (this.sharedBuffers ??= []);
    if (buffers.at(-1) !== buffer) buffers.push(buffer);
    return this.#tag(Tag.shared, buffers.length - 1, ...view);
  }

  #arrayBuffer(buffer: ArrayBuffer): unknown {
    if (isSharedBuffer(buffer)) return this.#shared(buffer);
    const bytes = this.#bytes(bytesOf(buffer, 0, buffer.byteLength));
    return this.#tag(Tag.arrayBuffer, bytes, buffer.resizable ? buffer.maxByteLength : undefined);
  }

  #map(map: Map<unknown, unknown>): unknown {
    const flat = this.#tag(Tag.map);
    let index = 0;
    for (const [key, value] of Map.prototype.entries.call(map) as Iterable<[unknown, unknown]>) {
      let isKeyDone = false;
      try {
        flat.push(this.value(key));
        isKeyDone = true;
        flat.push(this.value(value));
      } catch (thrown) {
        if (!isKeyDone) throw Refusal.at(`.keys()[${index}]`, thrown);
        const isNameable = typeof key === 'string' || typeof key === 'number';
        throw Refusal.at(isNameable ? `.get(${JSON.stringify(key)})` : `.values()[${index}]`, thrown);
      }
      index++;
    }
    return flat;
  }

  #set(set: Set<unknown>): unknown {
    try {
      return this.#tag(Tag.set).concat(this.items([...(Set.prototype.values.call(set) as Iterable<unknown>)]));
    } catch (thrown) {
      throw Refusal.at('.values()', thrown);
    }
  }

  #error(error: Error): unknown {
    const keys = keysOfError(error, this.#entered !== undefined);
    return this.#errorProperties(this.#tag(Tag.error, builtInClassOf(error)), error, keys);
  }

  #errorProperties(flat: unknown[], error: object, keys: string[]): unknown[] {
    const omitted = new Map<string, string>();
    let stackAt: number | undefined;
    for (const key of keys) {
      const isEnumerable = Object.prototype.propertyIsEnumerable.call(error, key);
      const problem = this.#addErrorProperty(flat, error, key, isEnumerable);
      if (problem !== undefined) omitted.set(key, problem);
      else if (key === 'stack') stackAt = flat.length - 1;
    }
    if (!this.#entered) return flat;

    const className = classNameOf(error);
    if (className !== undefined) this.#addErrorProperty(flat, { className }, 'className', false);
    if (omitted.size === 0) return flat;
    const notes = noteOmissions(error, omitted);
    this.#addErrorProperty(flat, notes, OMITTED, false);
    if (stackAt !== undefined && notes.stack !== undefined)
      this.#replaceStack(flat, stackAt, notes.stack, this.#entered);
    return flat;
  }

  /** Returns the reason if the property had to be omitted. */
  #addErrorProperty(flat: unknown[], holder: object, key: string, isEnumerable: boolean): string | undefined {
    const restore = this.#entered && this.#checkpoint(this.#entered);
    let problem: string;
    try {
      const fields = [this.#text(key), isEnumerable, this.#property(holder as Fields, key)];
      if (!restore || this.byteCount <= this.#maxBytes) return void flat.push(...fields);
      problem = `${key} does not fit in \`maxMessageBytes\``;
    } catch (thrown) {
      if (!restore) throw thrown;
      problem = Refusal.of(thrown).describe();
    }
    restore();
    return problem;
  }

  #replaceStack(flat: unknown[], at: number, stack: string, entered: object[]): void {
    const restore = this.#checkpoint(entered);
    const old = flat[at];
    if (typeof old === 'string') this.byteCount -= old.length;
    const text = this.#text(stack);
    if (this.byteCount <= this.#maxBytes) flat[at] = text;
    else restore();
  }

  /** Returns a function that forgets everything that has been flattened since this call. */
  #checkpoint(entered: object[]): () => void {
    const { byteCount } = this;
    const [objectCount, attachmentCount, depth] = [entered.length, this.attachments.length, this.#depth];
    return () => {
      for (const object of entered.splice(objectCount)) this.#objectIndexes?.delete(object);
      this.attachments.length = attachmentCount;
      this.byteCount = byteCount;
      this.#depth = depth;
    };
  }
}
