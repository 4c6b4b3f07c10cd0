// Each `vm` context has a Math.random and a SharedArrayBuffer of its own. This observes them as the main ones are.
import { isContext, Script, type Context } from 'node:vm';
import type { Interceptor } from './interceptor.js';

type Drawn = 'Math.random' | 'SharedArrayBuffer';
type Intrinsics = [math: { random: () => number } | undefined, sharedArrayBuffer: Function | undefined];

const runInContext = Reflect.get(Script.prototype, 'runInContext');

export class ContextDraws {
  readonly #interceptor: Interceptor;
  readonly #record: (what: Drawn) => void;
  readonly #seen = new WeakSet<Context>();
  #isPaused = false;

  constructor(interceptor: Interceptor, record: (what: Drawn) => void) {
    this.#interceptor = interceptor;
    this.#record = record;
    const vm = process.getBuiltinModule('node:vm');
    interceptor.observe(vm, 'createContext', () => (context) => this.#observe(context), 'vm');
    // `runInNewContext` makes its context without the exported function.
    interceptor.observe(Script.prototype, 'runInContext', ([context]) => this.#observe(context));
  }

  /** For the runtime's own contexts. */
  unobserved<Result>(makeContext: () => Result): Result {
    this.#isPaused = true;
    try {
      return makeContext();
    } finally {
      this.#isPaused = false;
    }
  }

  /** The proxies are never taken out again, because a list of them would keep their contexts alive. */
  #observe(context: unknown): void {
    if (this.#isPaused || typeof context !== 'object' || !context || !isContext(context) || this.#seen.has(context))
      return;
    this.#seen.add(context);
    const run = (code: string): unknown => Reflect.apply(runInContext, new Script(code), [context]);
    const note = (what: Drawn): void => (this.#interceptor.isActive ? this.#record(what) : undefined);
    // If the user has put a `Math` or `SharedArrayBuffer` into the context, it is another context's, and observed there.
    const [math, SharedBuffer] = ['Math', 'SharedArrayBuffer'].map((name) =>
      name in context && run('this') !== context ? undefined : run(`this.${name}`),
    ) as Intrinsics;
    if (math) math.random = new Proxy(math.random, { apply: (random) => (note('Math.random'), random()) });
    if (!SharedBuffer) return;
    const value: Function = new Proxy(SharedBuffer, {
      construct(target, args, newTarget) {
        note('SharedArrayBuffer');
        return Reflect.construct(target, args, newTarget === value ? target : newTarget) as object;
      },
    });
    Reflect.defineProperty(SharedBuffer.prototype as object, 'constructor', { value });
    const global = run('this') as object;
    Reflect.set(global, 'SharedArrayBuffer', value);
    // Node has copied the assignment to the context's object.
    if (global !== context) Reflect.deleteProperty(context, 'SharedArrayBuffer');
  }
}
