// A library's own state cannot be found in general. These popular ones are known by name, and mended or warned about.
import { esmLoader, requireCache } from '../internals.js';
import type { Warning } from '../protocol/messages.js';

type Exports = Record<string, unknown>;

interface Known {
  /** The end of a module's path, after `node_modules/`. */
  path: RegExp;
  /** Runs in the template, and returns what is to run in each child. */
  prepare?(exports: Exports): () => void;
  warning?: Warning;
}

const MAX_POOL_BYTES = 65_536;
const DRAWN_BYTES = 32;
const UUIDS_IN_POOL = 16;

/** It hands out views of a pool, which it refills when that runs out. */
function drainNanoid(exports: Exports): () => void {
  const random = exports.random as (bytes: number) => Uint8Array;
  return () => {
    let last = random(DRAWN_BYTES);
    for (let drawn = 0; drawn < MAX_POOL_BYTES; drawn += DRAWN_BYTES) {
      const next = random(DRAWN_BYTES);
      if (next.byteOffset <= last.byteOffset) return;
      last = next;
    }
  };
}

function drainUuid(exports: Exports): () => void {
  return () => {
    for (let draw = 0; draw < UUIDS_IN_POOL; draw++) (exports.default as () => unknown)();
  };
}

/** From version 11 it draws a new node id when the clock has gone back. */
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

/** It notes the pid as it loads, and puts that in the text with which each logger begins its lines. */
function renewPinoPid(exports: Exports): () => void {
  const pino = exports as unknown as Pino;
  const { asJsonSym, chindingsSym } = pino.symbols;
  let owner = pino({}, { write() {} });
  const stale = new Set([/,"pid":\d+/.exec(owner[chindingsSym] as string)![0]]);
  while (!Object.hasOwn(owner, asJsonSym)) owner = Object.getPrototypeOf(owner) as Logger;
  const asJson = owner[asJsonSym] as (...args: unknown[]) => string;
  return () => {
    const own = `,"pid":${process.pid}`;
    stale.add(own);
    owner[asJsonSym] = function (this: Logger, ...args: unknown[]): string {
      const start = this[chindingsSym] as string;
      if (!start.includes(`${own},`))
        this[chindingsSym] = start.replace(/,"pid":\d+/, (pid) => (stale.has(pid) ? own : pid));
      return asJson.apply(this, args);
    };
  };
}

const KNOWN: Known[] = [
  { path: /^nanoid\/index\.c?js$/, prepare: drainNanoid },
  { path: /^uuid\/dist.*\/rng\.js$/, prepare: drainUuid },
  { path: /^uuid\/dist.*\/v1\.js$/, prepare: renewUuidNode },
  { path: /^pino\/pino\.js$/, prepare: renewPinoPid },
  {
    // It loads its addon when the first database is opened.
    path: /^better-sqlite3\/.*\.node$/,
    warning: {
      code: 'WARMFORK_SQLITE',
      message:
        'A step has opened a database with better-sqlite3. Forked workers would share that connection without its ' +
        "locks, and could repeat random() and randomblob(). Open databases in `init`, or set `launch: 'spawn'`.",
    },
  },
];

function loadedModules(): [location: string, exports: () => unknown][] {
  const required = Object.entries(requireCache());
  const urls = [...(esmLoader()?.loadCache?.keys() ?? [])].filter((url) => url.startsWith('file:'));
  const imported = urls.filter((url) => !(process.getBuiltinModule('node:url').fileURLToPath(url) in requireCache()));
  return [
    ...required.map(([path, module]): [string, () => unknown] => [path, () => module?.exports as unknown]),
    ...imported.map((url): [string, () => unknown] => [url, () => import(url)]),
  ];
}

export class KnownLibraries {
  readonly warnings: Warning[] = [];
  readonly #seen = new Set<string>();
  readonly #mends: (() => void)[] = [];

  /** After the steps. */
  async survey(): Promise<void> {
    for (const [location, exports] of loadedModules()) {
      const [, path] = /^.*\/node_modules\/(.*)$/.exec(location) ?? [];
      const known = path === undefined ? undefined : KNOWN.find((one) => one.path.test(path));
      if (!known || this.#seen.has(location)) continue;
      this.#seen.add(location);
      if (known.warning) this.warnings.push(known.warning);
      try {
        const mend = known.prepare?.((await exports()) as Exports);
        // Tried here, where it does no harm, so that it cannot fail in every child.
        mend?.();
        if (mend) this.#mends.push(mend);
      } catch {
        const message = `This version of ${path!.split('/')[0]} is not known, and forked workers may share its state. Load it in \`init\`.`;
        this.warnings.push({ code: 'WARMFORK_LIBRARY', message });
      }
    }
  }

  /** In a forked child, once its own random numbers and its pid are in place. */
  mend(): void {
    for (const mend of this.#mends) mend();
  }
}
