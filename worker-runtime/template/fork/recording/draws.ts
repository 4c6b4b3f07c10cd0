// Records draws. A draw is a call that obtains a value which would differ between spawned workers: a random number, the
// pid, a temporary folder or shared memory. The code in cautions/ later decides whether the value was kept.
import { binding } from '../../../builtins/internals.js';
import type { Addon } from '../../../shared/system/addon.js';
import { callSites, isInNode, MAX_FRAMES, toFrames, type CallSite, type Frame } from './call-stack.js';
import type { Interceptor, Observer } from './interceptor.js';

export type Drawn = 'Math.random' | 'crypto' | 'pid' | 'temporary folder' | 'SharedArrayBuffer';

export interface Draw {
  what: Drawn;
  frames: Frame[];
  /** Where the call wrote the value, besides returning it: into its first argument, or into `this`. */
  fills: 'argument' | 'receiver' | undefined;
  /** Whether a module was being loaded. */
  isLoading: boolean;
  /** Whether it came from a preload or a `require` step, perhaps through a callback. */
  isFromImport: boolean;
  /** The buffers that these calls filled. Draws from the same place share the list. */
  buffers: WeakRef<ArrayBufferView>[];
}

interface Place {
  count: number;
  buffers: WeakRef<ArrayBufferView>[];
}

/** Capturing a stack costs 1000 times as much as Math.random, so after this many draws in a step they are sampled. */
const OBSERVED_PER_STEP = 20_000;
const SAMPLE_EVERY = 1024;
/** A call site is identified by this many innermost calls. The full stack is captured only for its first draws. */
const PLACE_FRAMES = 3;
const TRACED_PER_PLACE = 32;
/** A call site that fills more buffers than this allocates one for each call, so it has no pool to renew. */
const MAX_BUFFERS = 16;

export class Draws {
  /** Buffers that Node's own copy of undici has filled for later use. */
  readonly undiciBuffers: WeakRef<ArrayBufferView>[] = [];
  readonly #pending: Draw[] = [];
  readonly #places = new Map<string, Place>();
  readonly #stacks = new Set<string>();
  #count = 0;
  #isImporting = true;

  constructor(interceptor: Interceptor, addon: Addon) {
    this.#observeMathRandom(interceptor);
    this.#observeCrypto(interceptor);
    this.#observeFiles(interceptor);
    interceptor.replace(process, 'pid', { get: () => (interceptor.isActive && this.#sample('pid'), addon.ownPid()) });
    interceptor.observe(globalThis, 'SharedArrayBuffer', () => this.#sample('SharedArrayBuffer'));
  }

  beginStep(isImport: boolean): void {
    this.#isImporting = isImport;
    this.#count = 0;
  }

  /** Removes and returns the oldest pending draw. Draws with the same stack are recorded only once. */
  takeNext(): Draw | undefined {
    return this.#pending.shift();
  }

  #observeMathRandom(interceptor: Interceptor): void {
    const { random } = Math;
    // A bound function is used instead of a proxy, because libraries keep this function and V8 cannot inline a proxy.
    // Like the original, a bound function prints as native code.
    const observed = (() => (interceptor.isActive && this.#sample('Math.random'), random())).bind(undefined);
    interceptor.replace(Math, 'random', { value: Object.defineProperty(observed, 'name', { value: 'random' }) });
  }

  #observeCrypto(interceptor: Interceptor): void {
    const sample: Observer = () => this.#sample('crypto');
    const fill: Observer = ([buffer]) => rememberBuffer(this.#record('crypto', 'argument'), buffer);
    const bytes: Observer = () => {
      const buffers = this.#record('crypto');
      return (buffer) => rememberBuffer(buffers, buffer);
    };
    const observerFor = (name: string): Observer | undefined => {
      if (/^(randomFill|getRandomValues)/.test(name)) return fill;
      if (name === 'randomBytes') return bytes;
      return /^(random|generateKey|generatePrime)/.test(name) ? sample : undefined;
    };
    const observeAll = (holder: object, moduleId?: string): void => {
      for (const name of Object.keys(holder)) {
        const observer = observerFor(name);
        if (observer) interceptor.observe(holder, name, observer, moduleId);
      }
    };
    interceptor.whenLoaded('crypto', (crypto: typeof import('node:crypto')) => {
      observeAll(crypto, 'crypto');
      for (const alias of ['pseudoRandomBytes', 'prng', 'rng'])
        interceptor.replace(crypto, alias, { get: () => crypto.randomBytes });
      for (const { prototype } of [crypto.ECDH, crypto.DiffieHellman, crypto.DiffieHellmanGroup])
        interceptor.observe(prototype as object, 'generateKeys', () => void this.#record('crypto', 'receiver'));
    });
    interceptor.whenLoaded('internal/crypto/webcrypto', (classes: Record<'Crypto' | 'SubtleCrypto', () => void>) => {
      observeAll(classes.Crypto.prototype as object);
      observeAll(classes.SubtleCrypto.prototype as object);
    });
  }

  #observeFiles(interceptor: Interceptor): void {
    const fs = binding<object>('fs');
    interceptor.observe(fs, 'mkdtemp', () => this.#sample('temporary folder'));
    interceptor.observe(fs, 'open', ([path]) => {
      if (path === '/dev/urandom' || path === '/dev/random') this.#sample('crypto');
    });
  }

  #sample(what: Drawn): void {
    if (++this.#count <= OBSERVED_PER_STEP || this.#count % SAMPLE_EVERY === 0) this.#record(what);
  }

  /** Returns the list in which to remember a buffer that the call fills. */
  #record(what: Drawn, fills?: Draw['fills']): WeakRef<ArrayBufferView>[] | undefined {
    const innermost = callSites(PLACE_FRAMES);
    // Without a stack, a read of the pid is ignored, since it may be the runtime's own.
    if (!innermost && what !== 'pid') this.#recordWithoutStack(what);
    if (!innermost) return undefined;
    const [caller] = innermost;
    if (caller?.getFileName()?.startsWith('node:internal/deps/')) return fills ? this.undiciBuffers : undefined;
    // Node uses these two itself, for example when it loads `node:process` or `node:worker_threads`.
    if (!caller || ((what === 'pid' || what === 'SharedArrayBuffer') && isInNode(caller))) return undefined;

    const key = keyOf(what, innermost);
    if (!this.#places.has(key)) this.#places.set(key, { count: 0, buffers: [] });
    const place = this.#places.get(key)!;
    if (++place.count <= TRACED_PER_PLACE) this.#trace({ what, fills, buffers: place.buffers });
    return place.buffers;
  }

  #trace(draw: Pick<Draw, 'what' | 'fills' | 'buffers'>): void {
    const sites = callSites(MAX_FRAMES)!;
    if (!this.#isNew(keyOf(draw.what, sites))) return;
    // Cut the stack at the module loader: a module's top level returns no value to the code that loads it.
    const loader = sites.findIndex((site) => site.getFileName()?.startsWith('node:internal/modules/'));
    const frames = toFrames(loader < 0 ? sites : sites.slice(0, loader));
    if (frames.length > 0)
      this.#pending.push({ ...draw, frames, isLoading: loader >= 0, isFromImport: this.#isImporting });
  }

  /** Without a stack there is no code to analyze, so the value will be assumed to be kept. */
  #recordWithoutStack(what: Drawn): void {
    const place = 'no stack can be taken, since `Error` is frozen';
    const frame = { file: undefined, place, functionName: '', isConstructor: false, text: undefined, position: 0 };
    const draw = { what, frames: [frame], fills: undefined, isLoading: false, isFromImport: false, buffers: [] };
    if (this.#isNew(what)) this.#pending.push(draw);
  }

  #isNew(key: string): boolean {
    return this.#stacks.size < this.#stacks.add(key).size;
  }
}

function keyOf(what: Drawn, sites: CallSite[]): string {
  return `${what} ${sites.map((site) => `${site.getFileName()}:${site.getPosition()}`).join()}`;
}

function rememberBuffer(buffers: WeakRef<ArrayBufferView>[] | undefined, buffer: unknown): void {
  if (!buffers || !ArrayBuffer.isView(buffer) || buffers.some((known) => known.deref() === buffer)) return;
  if (buffers.length < MAX_BUFFERS) buffers.push(new WeakRef(buffer));
}
