// Watches calls of Node's own functions in a template, and puts the originals back in a worker.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { afterLoading, builtinModules, setImportedValue } from '../../../builtins/internals.js';

/** Runs before the call. It may return a function, which then gets the call's result. */
export type Observer<Receiver = unknown> = (args: unknown[], receiver: Receiver) => ((result: unknown) => void) | void;

type AnyFunction = (...args: unknown[]) => unknown;

/**
 * A replacement cannot be undone while a later one covers it. This maps each such replacement to what it had replaced,
 * so that undoing the later one restores the real original.
 */
const overlaid = new WeakMap<object, PropertyDescriptor>();

export class Interceptor {
  isActive = true;
  /** Set if one of Node's modules was not as expected, so that something may have gone unobserved. */
  failure: unknown;
  readonly #undos: (() => void)[] = [];

  /** `moduleId` names the built-in module that `holder` is, if it is one. */
  replace(holder: object, key: PropertyKey, replacement: PropertyDescriptor, moduleId?: string): void {
    const original = Reflect.getOwnPropertyDescriptor(holder, key);
    if (!original || !Reflect.defineProperty(holder, key, replacement)) return;
    this.#undos.push(() => {
      // If user code has since replaced the property again, keep its version.
      const current = Reflect.getOwnPropertyDescriptor(holder, key);
      if (current?.value !== replacement.value || current?.get !== replacement.get)
        return void overlaid.set((replacement.value ?? replacement) as object, original);
      const restored = overlaid.get(original.value as object) ?? original;
      Reflect.defineProperty(holder, key, restored);
      if (moduleId) setImportedValue(moduleId, key as string, restored.value);
    });
  }

  /** Observes calls of a function or a class, if `holder` has it. A proxy keeps its name, length and properties. */
  observe<Receiver>(holder: object, key: PropertyKey, observer: Observer<Receiver>, moduleId?: string): void {
    const original = Reflect.getOwnPropertyDescriptor(holder, key)?.value as AnyFunction | undefined;
    if (typeof original !== 'function') return;
    const traps: ProxyHandler<AnyFunction> = {
      apply(target, receiver: Receiver, args: unknown[]) {
        const onResult = observer(args, receiver);
        const result = Reflect.apply(target, receiver, args);
        onResult?.(result);
        return result;
      },
      construct(target, args: unknown[], newTarget) {
        const onResult = observer(args, undefined as Receiver);
        const result = Reflect.construct(target, args, newTarget === proxy ? target : newTarget) as object;
        onResult?.(result);
        return result;
      },
    };
    const proxy = new Proxy(original, traps);
    this.replace(holder, key, { value: proxy }, moduleId);
    const prototype = original.prototype as object | undefined;
    if (prototype?.constructor === original) this.replace(prototype, 'constructor', { value: proxy });
    // Code that has kept the proxy goes on calling it, so remove its traps.
    this.#undos.push(() => {
      delete traps.apply;
      delete traps.construct;
    });
  }

  /** Like `observe`, for a function that a safe fork depends on. Throws if it is missing. */
  observeRequired<Receiver>(holder: object, key: PropertyKey, observer: Observer<Receiver>): void {
    if (typeof Reflect.getOwnPropertyDescriptor(holder, key)?.value !== 'function')
      throw new Error(`its function ${String(key)} is missing`);
    this.observe(holder, key, observer);
  }

  /**
   * Calls back when Node has loaded a built-in module, before other code gets its exports. Does not load it. Throws if
   * an internal module is missing: what it did must have moved, and would go unobserved.
   */
  whenLoaded<Exports>(id: string, callback: (exports: Exports) => void): void {
    const builtin = builtinModules()?.map.get(id);
    if (!builtin && id.startsWith('internal/')) throw new Error(`its module ${id} is missing`);
    if (!builtin) return;
    afterLoading(builtin, (exports) => {
      try {
        if (this.isActive) callback(exports as Exports);
      } catch (error) {
        this.failure ??= error;
      }
    });
  }

  /** Listens on one of Node's diagnostics channels. */
  subscribe<Message>(channel: string, listener: (message: Message) => void): void {
    const receive = (message: unknown): void => listener(message as Message);
    subscribe(channel, receive);
    this.#undos.push(() => unsubscribe(channel, receive));
  }

  stop(): void {
    this.isActive = false;
    for (const undo of this.#undos.splice(0).toReversed()) undo();
  }
}
