import type { Context, Script } from 'node:vm';
import type { Addon } from '../addon.js';

// Not imported, because that would freeze the module's named exports before they are wrapped.
const vm = process.getBuiltinModule('node:vm');
const { random } = Math;

/** How many draws empty Node's caches of random bytes. */
const CACHED_UUIDS = 128;
const CACHED_INTEGERS = 1024;

/** Gives a forked child random numbers of its own, by changing the generators' state and not the functions. */
export class Randomness {
  /** Each `vm` context has its own Math.random. Unset in a child that will not fork again. */
  #contexts: WeakRef<Context>[] | undefined = [];
  readonly #known = new WeakSet<Context>();

  trackContexts(): void {
    const note = (context: Context): Context => {
      if (this.#contexts && !this.#known.has(context)) {
        this.#known.add(context);
        this.#contexts.push(new WeakRef(context));
      }
      return context;
    };
    const { createContext } = vm;
    vm.createContext = (...args) => note(createContext(...args));
    // `runInNewContext` makes its context without the function above, but ends up here.
    const runInContext = Reflect.get(vm.Script.prototype, 'runInContext');
    vm.Script.prototype.runInContext = function (this: Script, context, options) {
      if (typeof context === 'object' && context !== null && vm.isContext(context)) note(context);
      return runInContext.call(this, context, options) as unknown;
    };
  }

  /** OpenSSL notices a fork by itself, and the addon has reseeded the source of new contexts' seeds. */
  renew(addon: Addon, willFork: boolean): void {
    const contexts = this.#contexts ?? [];
    if (!willFork) this.#contexts = undefined;
    addon.reseedMathRandom(random);
    for (const reference of contexts) {
      const context = reference.deref();
      if (context) addon.reseedMathRandom(vm.runInContext('(function () {})', context) as () => void);
    }
    drainCryptoCaches();
  }
}

function drainCryptoCaches(): void {
  const { moduleLoadList } = process as unknown as { moduleLoadList?: string[] };
  if (moduleLoadList && !moduleLoadList.includes('NativeModule internal/crypto/random')) return;
  const { randomInt, randomUUID } = process.getBuiltinModule('node:crypto');
  for (let draw = 0; draw < CACHED_UUIDS; draw++) randomUUID();
  for (let draw = 0; draw < CACHED_INTEGERS; draw++) randomInt(2);
}
