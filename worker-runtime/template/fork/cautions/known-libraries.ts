// Popular libraries whose state is renewed in each child, so that they need no caution. Each rule is deliberately
// narrow: a version that stores its state differently does not match, and gets a caution.
import { sep } from 'node:path';
import { requireCache } from '../../../builtins/internals.js';
import { ModuleLoader } from '../../../loader/module-loader.js';
import type { Caution } from '../../../shared/protocol/bodies.js';
import { callersOutside, packageOf, type Frame } from '../recording/call-stack.js';
import type { Draw } from '../recording/draws.js';
import type { Keeper } from './value-flow.js';
import { unknownVersion } from './wording.js';

type Exports = Record<string, unknown>;

const isFilledBy =
  (functionName: RegExp) =>
  ({ fills, frames }: Draw): boolean =>
    fills === 'argument' && functionName.test(frames[0]!.functionName);

/**
 * In this file a pool is a buffer of random bytes that a library fills for later use. Each child refills it in place.
 * This maps a package's name to a test of whether a draw fills that package's pool.
 */
const RANDOM_BUFFERS = new Map<string | undefined, (draw: Draw) => boolean>([
  // An ObjectId is a timestamp, five random bytes that identify the process, and a counter.
  ['bson', ({ buffers }) => buffers.length > 0 && buffers.every((buffer) => buffer.deref()?.byteLength === 5)],
  ['nanoid', isFilledBy(/^(fillPool|random)$/)],
  ['uuid', isFilledBy(/^rng$/)],
  // The masks of WebSocket frames.
  ['ws', isFilledBy(/^frame$/)],
]);

interface Repair {
  /** The variable that holds the state. */
  name: string;
  /** The module whose exports `prepare` gets. */
  path: RegExp;
  /** Runs in the template, and returns the function to run in each child. */
  prepare(exports: Exports): () => void;
}

/** From version 11, uuid's `v1` draws a new node id when the clock goes backwards, so this fakes that. */
function renewUuidNode(exports: Exports): () => void {
  return () => {
    const now = Reflect.get(Date, 'now');
    try {
      (exports.default as () => unknown)();
      Date.now = () => 0;
      (exports.default as () => unknown)();
    } finally {
      Date.now = now;
    }
  };
}

type Logger = Record<symbol, unknown>;

interface Pino {
  (options: object, stream: object): Logger;
  symbols: { asJsonSym: symbol; chindingsSym: symbol };
}

const PID_FIELD = /(?<="[^"]*(?:pid|process|worker)[^"]*":"?)\d+/gi;

/** pino reads the pid once as it loads, and puts it in the cached prefix of each logger's lines. */
function renewPinoPid(exports: Exports): () => void {
  const pino = exports as unknown as Pino;
  const { asJsonSym, chindingsSym } = pino.symbols;
  let owner = pino({}, { write() {} });
  const stale = new Set([/,"pid":(\d+)/.exec(owner[chindingsSym] as string)![1]!]);
  while (!Object.hasOwn(owner, asJsonSym)) owner = Object.getPrototypeOf(owner) as Logger;
  const asJson = owner[asJsonSym] as (...args: unknown[]) => string;
  return () => {
    const own = String(process.pid);
    stale.add(own);
    /** Each logger's prefix, once it has been updated with this process's pid. */
    const renewed = new WeakMap<Logger, unknown>();
    owner[asJsonSym] = function (this: Logger, ...args: unknown[]): string {
      if (renewed.get(this) !== this[chindingsSym]) {
        // `formatters.bindings` can give the field another name.
        const text = (this[chindingsSym] as string).replaceAll(PID_FIELD, (pid) => (stale.has(pid) ? own : pid));
        renewed.set(this, (this[chindingsSym] = text));
      }
      return asJson.apply(this, args);
    };
  };
}

const REPAIRS = new Map<string | undefined, Repair>([
  ['pino', { name: 'pid', path: /\/pino\.js$/, prepare: renewPinoPid }],
  ['uuid', { name: '_state', path: /\/dist.*\/v1\.js$/, prepare: renewUuidNode }],
]);

export class KnownLibraries {
  readonly cautions: Caution[] = [];
  /** One list of buffers for each call site. The lists are shared with `Draws`, which may still add to them. */
  readonly #poolLists = new Set<Draw['buffers']>();
  /** The exports of modules that may need a repair, by path or URL. Undefined once the repair has been prepared. */
  readonly #modules = new Map<string, Exports | undefined>();
  readonly #repairs: (() => void)[] = [];

  get pools(): Draw['buffers'] {
    return [...this.#poolLists].flat();
  }

  /** Finds loaded modules that may need a repair. Call it after the steps. `imported` has the URLs of ES modules. */
  async scanModules(imported: string[]): Promise<void> {
    const required = requireCache();
    for (const file of [...Object.keys(required), ...imported]) {
      if (!REPAIRS.get(packageOf({ file }))?.path.test(file) || this.#modules.has(file)) continue;
      // The runtime is compiled as a plain script, which has no `import()`.
      const load = (): Promise<unknown> => new ModuleLoader(sep).load(file).catch(() => ({}));
      this.#modules.set(file, (required[file]?.exports ?? (await load())) as Exports);
    }
  }

  /**
   * If the draw fills a known library's pool, registers that pool for refilling in each child. It then returns the
   * frames of the callers, which may keep an id that was made from the pool.
   */
  registerBuffer(draw: Draw): Frame[] | undefined {
    const { frames, buffers } = draw;
    const name = packageOf(frames[0]!);
    if (!RANDOM_BUFFERS.get(name)?.(draw)) return undefined;
    this.#poolLists.add(buffers);
    // The other functions of uuid may keep what they get from the pool.
    return name === 'uuid' ? frames.slice(1) : callersOutside(frames);
  }

  /** If the variable that keeps the value is one that `REPAIRS` lists, prepares its repair and returns true. */
  registerRepair({ frame, names }: Keeper): boolean {
    const name = packageOf(frame);
    const repair = REPAIRS.get(name);
    const files = [...this.#modules.keys()].filter((file) => packageOf({ file }) === name);
    if (!repair || names.join() !== repair.name || files.length === 0) return false;
    for (const file of files) this.#prepare(file, repair);
    return true;
  }

  /** Call it in a forked child, after its random generators and its pid have been renewed. */
  repair(): void {
    for (const run of this.#repairs) run();
  }

  #prepare(file: string, repair: Repair): void {
    const exports = this.#modules.get(file);
    if (!exports) return;
    this.#modules.set(file, undefined);
    try {
      const run = repair.prepare(exports);
      // A test run in the template, where it is harmless, so that a broken repair does not fail in every child.
      run();
      this.#repairs.push(run);
    } catch {
      this.cautions.push(unknownVersion(packageOf({ file })!));
    }
  }
}
