// Popular libraries whose random state or pid is renewed in each child, so that their own draws need no caution.
import { sep } from 'node:path';
import { requireCache } from '../../../builtins/internals.js';
import { ModuleLoader } from '../../../loader/module-loader.js';
import { majorVersionOf, packageOf } from '../../../loader/packages.js';
import type { Draw, Drawn } from '../recording/draws.js';

type Exports = Record<string, unknown>;

interface Library {
  /** The major versions whose source has been read. Any other gets a caution. */
  versions: string[];
  draws: Drawn[];
  /** Whether its callers get random ids from it, which they may keep. */
  givesIds?: true;
  /** Whether the buffer that a draw filled is a cache of random bytes. Each child refills such a buffer in place. */
  isCache?(draw: Draw): boolean;
  /** A module that keeps its value somewhere other than in such a buffer. */
  state?: {
    path: RegExp;
    /** The versions in which `prepare` can renew it. */
    versions: string[];
    /** Runs in the template, and returns the function to run in each child. */
    prepare(this: void, exports: Exports): () => void;
  };
}

const isDrawnBy =
  (functionName: RegExp) =>
  ({ frames }: Draw): boolean =>
    frames[0] !== undefined && functionName.test(frames[0].functionName);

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
  const loadedPid = /,"pid":(\d+)/.exec(owner[chindingsSym] as string)?.[1];
  if (loadedPid === undefined) throw new Error('This version of pino keeps its pid in another place.');
  const stale = new Set([loadedPid]);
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

const LIBRARIES = new Map<string | undefined, Library>(
  Object.entries<Library>({
    // An ObjectId is a timestamp, five random bytes that identify the process, and a counter with a random start.
    bson: {
      versions: ['4', '5', '6', '7'],
      draws: ['crypto', 'Math.random'],
      givesIds: true,
      isCache: ({ buffers }) => buffers.every((buffer) => buffer.deref()?.byteLength === 5),
    },
    nanoid: { versions: ['3', '4', '5'], draws: ['crypto'], givesIds: true, isCache: isDrawnBy(/^(fillPool|random)$/) },
    uuid: {
      versions: ['8', '9', '10', '11', '12', '13', '14'],
      draws: ['crypto'],
      givesIds: true,
      isCache: isDrawnBy(/^rng$/),
      state: { path: /\/dist.*\/v1\.js$/, versions: ['11', '12', '13', '14'], prepare: renewUuidNode },
    },
    // The masks of WebSocket frames. Its other draw is the key of one handshake.
    ws: { versions: ['8'], draws: ['crypto'], isCache: isDrawnBy(/^frame$/) },
    pino: {
      versions: ['7', '8', '9', '10'],
      draws: ['pid'],
      state: { path: /\/pino\.js$/, versions: ['7', '8', '9', '10'], prepare: renewPinoPid },
    },
  }),
);

export class LibraryRepairs {
  /** One list of buffers for each call site. The lists are shared with `Draws`, which may still add to them. */
  readonly #cacheLists = new Set<Draw['buffers']>();
  /** The exports of the modules that have a `state`, by path. */
  readonly #modules = new Map<string, Exports>();
  /** By the same paths. Undefined if preparing the repair failed. */
  readonly #repairs = new Map<string, (() => void) | undefined>();

  get caches(): Draw['buffers'] {
    return [...this.#cacheLists].flat();
  }

  /** Finds loaded modules that may need a repair. Call it after the steps. `imported` has the paths of ES modules. */
  async scanModules(imported: string[]): Promise<void> {
    const required = requireCache();
    for (const file of [...Object.keys(required), ...imported]) {
      if (!LIBRARIES.get(packageOf({ file }))?.state?.path.test(file) || this.#modules.has(file)) continue;
      // The runtime is compiled as a plain script, which has no `import()`.
      const load = (): Promise<unknown> => new ModuleLoader(sep).load(file).catch(() => ({}));
      this.#modules.set(file, (required[file]?.exports ?? (await load())) as Exports);
    }
  }

  /** If a known library made this draw, arranges for each child to replace the value that the library has kept. */
  register(draw: Draw): { isRenewed: boolean; givesIds: boolean } | undefined {
    const [frame] = draw.frames;
    if (!frame) return undefined;
    const library = LIBRARIES.get(packageOf(frame));
    if (!library?.draws.includes(draw.what) || !library.versions.includes(majorVersionOf(frame))) return undefined;
    if (library.isCache?.(draw)) this.#cacheLists.add(draw.buffers);
    const { state, givesIds = false } = library;
    const ownFiles = draw.frames.flatMap((one) => (packageOf(one) === packageOf(frame) && one.file) || []);
    const fileWithState = ownFiles.find((file) => state?.path.test(file));
    return { isRenewed: !state || !fileWithState || this.#prepare(fileWithState, state), givesIds };
  }

  /** Call it in a forked child, after its random generators and its pid have been renewed. */
  repair(): void {
    for (const run of this.#repairs.values()) run?.();
  }

  #prepare(file: string, { versions, prepare }: NonNullable<Library['state']>): boolean {
    const exports = this.#modules.get(file);
    if (exports && !this.#repairs.has(file) && versions.includes(majorVersionOf({ file }))) {
      this.#repairs.set(file, undefined);
      try {
        const run = prepare(exports);
        // A test run in the template, where it is harmless, so that a broken repair does not fail in every child.
        run();
        this.#repairs.set(file, run);
      } catch {
        // The library gets a caution.
      }
    }
    return this.#repairs.get(file) !== undefined;
  }
}
