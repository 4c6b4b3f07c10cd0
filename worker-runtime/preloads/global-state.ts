// The objects that all modules share: the global object, what it holds, their prototypes, and Node's own modules.

/** A property's descriptor. If its getter is safe to call, `value` holds what that gave. Undefined if it is absent. */
export type PropertyState = PropertyDescriptor | undefined;

export type ObjectState = Map<PropertyKey, PropertyDescriptor>;
export type GlobalState = Map<object, ObjectState>;

export interface Write {
  owner: object;
  key: PropertyKey;
  before: PropertyState;
  after: PropertyState;
}

/** Code reaches these without naming them, as in `[].at`. */
const LANGUAGE_PROTOTYPES = [Object, Function, Array, String, Number, RegExp, Promise].map(
  ({ prototype }) => prototype as object,
);

const NODE_MODULES = `child_process crypto dns events fs fs/promises http https module net os path perf_hooks readline
  stream timers tls tty url util v8 vm worker_threads zlib`;

/** Node's own getters that do nothing but return a value. The others load a module, or print a warning. */
const PLAIN_GETTERS = ['process', 'Buffer', 'performance', 'navigator', 'crypto'];

/** From Node 24, looking at one of these loads Node's copy of undici, whose dispatcher a user's copy would adopt. */
const UNDICI_GLOBALS = /^(FormData|Headers|Request|Response|WebSocket|EventSource|(Message|Close|Error)Event)$/;
const UNDICI_DISPATCHER = /^undici\.globalDispatcher/;

const isObject = (value: unknown): value is object => Object(value) === value;
const isUndiciLoaded = (): boolean => Symbol.for('undici.globalDispatcher.1') in globalThis;

/** The global object's getters by name, of which `SharedObjects` needs to know the ones that Node started with. */
export function globalGetters(): Map<PropertyKey, unknown> {
  const getterOf = (name: PropertyKey): unknown => Reflect.get(Object(globalDescriptor(name)), 'get');
  return new Map(Reflect.ownKeys(globalThis).map((name) => [name, getterOf(name)]));
}

function globalDescriptor(name: PropertyKey): PropertyState {
  const isUnsafe = typeof name === 'string' && UNDICI_GLOBALS.test(name) && !isUndiciLoaded();
  return isUnsafe ? undefined : Object.getOwnPropertyDescriptor(globalThis, name);
}

/** False for the private state of objects, which changes as they are used. */
function isWatched(owner: object, key: string | symbol): boolean {
  if (typeof key === 'symbol') return owner === globalThis && !UNDICI_DISPATCHER.test(key.description!);
  return key[0] !== '_' || owner === globalThis || owner === process.env;
}

function givesOneValue(name: PropertyKey): boolean {
  try {
    return Object.is(Reflect.get(globalThis, name), Reflect.get(globalThis, name));
  } catch {
    return false;
  }
}

function withPrototypes(value: object): object[] {
  if (typeof value === 'function') return [value, Reflect.get(value, 'prototype')].filter(isObject);
  const chain: object[] = [];
  for (let link: object | null = value; link; link = Reflect.getPrototypeOf(link)) chain.push(link);
  return chain;
}

export class SharedObjects {
  /** The objects that code can reach by mentioning a name. */
  readonly #byName = new Map<string, object[]>();
  readonly #all: Set<object>;
  /** A DOM environment keeps each of its globals behind a getter, so assigning one does not change its descriptor. */
  readonly #safeGetters = new Set<unknown>();
  readonly #nodeGetters: Map<PropertyKey, unknown>;

  /** `nodeGetters` is what `globalGetters` gave before the environment was set up. */
  constructor(nodeGetters: Map<PropertyKey, unknown>) {
    this.#nodeGetters = nodeGetters;
    for (const [name, getter] of globalGetters()) {
      const isSafe = getter !== nodeGetters.get(name) || PLAIN_GETTERS.includes(name as string);
      if (getter && isSafe && givesOneValue(name)) this.#safeGetters.add(getter);
      const value: unknown = this.read(globalThis, name)?.value;
      if (typeof name === 'string' && isObject(value) && value !== globalThis) this.#add(name, withPrototypes(value));
    }
    for (const id of NODE_MODULES.split(/\s+/)) {
      this.#add(id.split('/').at(-1)!, withPrototypes(process.getBuiltinModule(id)!));
    }
    this.#add('document', [...this.namedBy(['Element', 'HTMLElement'])]);
    this.#all = new Set([globalThis, process.env, ...[...this.#byName.values()].flat()]);
  }

  /** The shared objects that code with these words can have used. */
  namedBy(words: Iterable<string>): Set<object> {
    const owners = new Set([globalThis, ...LANGUAGE_PROTOTYPES]);
    for (const word of words) for (const owner of this.#byName.get(word) ?? []) owners.add(owner);
    return owners;
  }

  read(owner: object, key: PropertyKey): PropertyState {
    if (owner !== globalThis) return Object.getOwnPropertyDescriptor(owner, key);
    const descriptor = globalDescriptor(key);
    const getter: unknown = descriptor && Reflect.get(descriptor, 'get');
    return this.#safeGetters.has(getter) ? { ...descriptor, value: Reflect.get(owner, key) as unknown } : descriptor;
  }

  keysAddedTo(owner: object, earlier: GlobalState): PropertyKey[] {
    const before = earlier.get(owner)!;
    return Reflect.ownKeys(owner).filter((key) => !before.has(key) && isWatched(owner, key));
  }

  /** An object that has not changed since `earlier` keeps the same `ObjectState`. */
  snapshot(earlier?: GlobalState): { state: GlobalState; writes: Write[] } {
    const state: GlobalState = new Map();
    const writes: Write[] = [];
    for (const owner of this.#all) {
      const now: ObjectState = new Map();
      for (const key of Reflect.ownKeys(owner)) {
        const descriptor = isWatched(owner, key) && this.read(owner, key);
        if (descriptor) now.set(key, descriptor);
      }
      const then = earlier?.get(owner);
      const changes = then ? this.#writesTo(owner, then, now) : [];
      writes.push(...changes);
      state.set(owner, then && changes.length === 0 ? then : now);
    }
    return { state, writes };
  }

  /** One of Node's getters turns itself into a plain property when it is first read, which is no change. */
  isSame(owner: object, key: PropertyKey, before: PropertyState, after: PropertyState): boolean {
    if (!before || !after) return before === after;
    const getter = Reflect.get(before, 'get');
    if (getter === Reflect.get(after, 'get')) return Object.is(before.value, after.value);
    if (!getter || owner !== globalThis || getter !== this.#nodeGetters.get(key) || !('writable' in after))
      return false;
    const original: unknown = Reflect.apply(getter, owner, []);
    restore(owner, key, after);
    return original === after.value;
  }

  #writesTo(owner: object, then: ObjectState, now: ObjectState): Write[] {
    const writes: Write[] = [];
    for (const [key, after] of now) {
      // It was there all along, but could not be looked at.
      if (owner === globalThis && !then.has(key) && this.#nodeGetters.has(key)) then.set(key, after);
      if (!this.isSame(owner, key, then.get(key), after)) writes.push({ owner, key, before: then.get(key), after });
    }
    for (const [key, before] of then) if (!now.has(key)) writes.push({ owner, key, before, after: undefined });
    return writes;
  }

  #add(name: string, owners: object[]): void {
    this.#byName.set(name, [...(this.#byName.get(name) ?? []), ...owners]);
  }
}

export function restore(owner: object, key: PropertyKey, state: PropertyState): void {
  if (!state) return void Reflect.deleteProperty(owner, key);
  if (!('get' in state)) return void Reflect.defineProperty(owner, key, state);
  const { value, ...accessor } = state as { value?: unknown };
  Reflect.defineProperty(owner, key, accessor);
  if ('value' in state && !Object.is(Reflect.get(owner, key), value)) Reflect.set(owner, key, value);
}
