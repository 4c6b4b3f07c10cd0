// Records draws. A draw is a call that obtains a value which would differ between spawned workers: a random number, the
// pid, a temporary folder or shared memory. Nothing here can tell whether the value is kept, so cautions/ assumes it is.
import { compileFunction } from 'node:vm';
import { binding } from '../../../builtins/internals.js';
import type { Addon } from '../../../shared/system/addon.js';
import { currentContext } from '../../../shared/system/context.js';
import { callSites, isInNode, MAX_FRAMES, toFrames, type CallSite } from './call-stack.js';
import { ContextDraws } from './context-draws.js';
import type { Interceptor, Observer } from './interceptor.js';
import { currentCulprit, type Origin } from './origin.js';

export type Drawn = 'Math.random' | 'crypto' | 'pid' | 'temporary folder' | 'SharedArrayBuffer';

/** Its frames end at the top level of the module that was loading, if one was. They are empty if they are unknown. */
export interface Draw extends Origin {
  what: Drawn;
  /** Whether a `warm` step's function made it, and not the loading of a module, an `eval` step or a later callback. */
  isWarming: boolean;
  /** The buffers that these calls filled. Draws from the same place share the list. */
  buffers: WeakRef<ArrayBufferView>[];
}

interface Place {
  count: number;
  buffers: WeakRef<ArrayBufferView>[];
}

/**
 * Capturing a stack costs 1000 times as much as Math.random. After this many calls in a step, a stack is captured only
 * for a script that has not drawn before, and for a sample of the other calls.
 */
const OBSERVED_PER_STEP = 20_000;
const SAMPLE_EVERY = 1024;
/** A call site is identified by this many innermost calls. The full stack is captured only for its first draws. */
const PLACE_FRAMES = 3;
const TRACED_PER_PLACE = 8;
/** A call site that fills more buffers than this allocates one for each call, so it has no cache to renew. */
const MAX_BUFFERS = 16;

/** Compiled as a script without a name, so that `currentScriptName` gives that of the caller. */
const OBSERVED_RANDOM = 'return () => (interceptor.isActive && note(currentScriptName()), random())';

export class Draws {
  /** Buffers that Node's own copy of undici has filled for later use. */
  readonly undiciBuffers: WeakRef<ArrayBufferView>[] = [];
  readonly contexts: ContextDraws;
  readonly #pending: Draw[] = [];
  readonly #places = new Map<string, Place>();
  readonly #scripts = new Set<string | undefined>();
  #randomCount = 0;

  constructor(interceptor: Interceptor, addon: Addon) {
    this.#observeMathRandom(interceptor, addon);
    this.#observeCrypto(interceptor);
    this.#observeFiles(interceptor);
    interceptor.replace(process, 'pid', { get: () => (interceptor.isActive && this.#record('pid'), addon.ownPid()) });
    interceptor.observe(globalThis, 'SharedArrayBuffer', () => void this.#record('SharedArrayBuffer'));
    this.contexts = new ContextDraws(interceptor, (what) => void this.#record(what));
  }

  beginStep(): void {
    this.#randomCount = 0;
  }

  /** Removes and returns the oldest pending draw. */
  takeNext(): Draw | undefined {
    return this.#pending.shift();
  }

  #observeMathRandom(interceptor: Interceptor, { currentScriptName }: Addon): void {
    let lastScript: string | undefined;
    const note = (script: string | undefined): void => {
      const isNewScript = script !== lastScript && !this.#scripts.has(script);
      if (isNewScript) this.#scripts.add(script);
      lastScript = script;
      const count = ++this.#randomCount;
      if (isNewScript || count <= OBSERVED_PER_STEP || count % SAMPLE_EVERY === 0) this.#record('Math.random');
    };
    const scope = { interceptor, note, currentScriptName, random: Math.random };
    const create = compileFunction(OBSERVED_RANDOM, Object.keys(scope));
    // A bound function is used instead of a proxy, because libraries keep this function and V8 cannot inline a proxy.
    // Like the original, a bound function prints as native code.
    const observed = (Reflect.apply(create, undefined, Object.values(scope)) as () => number).bind(undefined);
    interceptor.replace(Math, 'random', { value: Object.defineProperty(observed, 'name', { value: 'random' }) });
  }

  #observeCrypto(interceptor: Interceptor): void {
    const draw: Observer = () => void this.#record('crypto');
    const fill: Observer = ([buffer]) => rememberBuffer(this.#record('crypto'), buffer);
    const bytes: Observer = () => {
      const buffers = this.#record('crypto');
      return (buffer) => rememberBuffer(buffers, buffer);
    };
    const observerFor = (name: string): Observer | undefined => {
      if (/^(randomFill|getRandomValues)/.test(name)) return fill;
      if (name === 'randomBytes') return bytes;
      return /^(random|generateKey|generatePrime|encapsulate)/.test(name) ? draw : undefined;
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
        interceptor.observe(prototype as object, 'generateKeys', draw);
    });
    interceptor.whenLoaded('internal/crypto/webcrypto', (classes: Record<'Crypto' | 'SubtleCrypto', () => void>) => {
      observeAll(classes.Crypto.prototype as object);
      observeAll(classes.SubtleCrypto.prototype as object);
    });
  }

  #observeFiles(interceptor: Interceptor): void {
    const fs = binding<object>('fs');
    interceptor.observeRequired(fs, 'mkdtemp', () => void this.#record('temporary folder'));
    for (const name of ['open', 'openFileHandle']) {
      interceptor.observeRequired(fs, name, ([path]) => {
        if (path === '/dev/urandom' || path === '/dev/random') this.#record('crypto');
      });
    }
  }

  /** Returns the list in which to remember a buffer that the call fills. */
  #record(what: Drawn): WeakRef<ArrayBufferView>[] | undefined {
    const innermost = callSites(PLACE_FRAMES);
    // A built-in such as `Reflect.get` has no file.
    const caller = innermost?.find((site) => site.getFileName() || site.isEval());
    if (caller?.getFileName()?.startsWith('node:internal/deps/')) return this.undiciBuffers;
    // Node and the runtime use these two themselves, for example to load `node:process` or `node:worker_threads`.
    if (innermost && (what === 'pid' || what === 'SharedArrayBuffer') && (!caller || isInNode(caller)))
      return undefined;

    const isWarming = currentContext()?.startUp?.isWarming ?? false;
    const key = `${what} ${isWarming} ${innermost?.map((site) => `${site.getFileName()}:${site.getPosition()}`).join()}`;
    const place = this.#places.get(key) ?? { count: 0, buffers: [] };
    this.#places.set(key, place);
    if (++place.count <= TRACED_PER_PLACE) this.#trace(what, isWarming, place.buffers);
    return place.buffers;
  }

  #trace(what: Drawn, isWarming: boolean, buffers: Draw['buffers']): void {
    const sites = callSites(MAX_FRAMES) ?? [];
    const loader = sites.findIndex(isInLoader);
    const frames = toFrames(loader < 0 ? sites : sites.slice(0, loader));
    this.#pending.push({ what, frames, culprit: currentCulprit(), isWarming: isWarming && loader < 0, buffers });
  }
}

const isInLoader = (site: CallSite): boolean => site.getFileName()?.startsWith('node:internal/modules/') ?? false;

function rememberBuffer(buffers: WeakRef<ArrayBufferView>[] | undefined, buffer: unknown): void {
  if (!buffers || !ArrayBuffer.isView(buffer) || buffers.some((known) => known.deref() === buffer)) return;
  if (buffers.length < MAX_BUFFERS) buffers.push(new WeakRef(buffer));
}
