// Loads packages in a template, and notes for each module what it read and what it changed as it loaded.
import { fileURLToPath } from 'node:url';
import { Assumptions, Baseline, mentions, NEVER_HOLDS, type Assumption } from './assumptions.js';
import { recordExecutedCode } from './executed-code.js';
import { canBeUndone, type GlobalState, type SharedObjects, type Write } from './global-state.js';
import { filesCachedBy, type CachedFile } from './module-caches.js';
import { recordOutsideReads, type OutsideReads } from './outside-reads.js';

export interface PreloadedModule extends CachedFile {
  /** Preloads are numbered in the order in which they loaded. */
  preloadIndex: number;
  /** The state of the shared objects before its preload. */
  stateBefore: GlobalState;
  /** The words in the code that it ran as it loaded. */
  words: Set<string>;
  /** The shared objects that it may have used. */
  owners: object[];
  assumptions: Assumption[];
  /** It is usable only together with these: what it imports, and the other modules that mention one of its `writes`. */
  needs: PreloadedModule[];
  /** The changes to shared objects that it may have made. */
  writes: Write[];
}

interface Load {
  baseline: Baseline;
  files: CachedFile[];
  reads: OutsideReads;
  writes: Write[];
  hasPrinted: boolean;
}

interface PreloaderOptions {
  objects: SharedObjects;
  /** Runs `load` with the console silenced, and resolves to whether it printed. */
  silently(load: () => Promise<unknown>): Promise<boolean>;
  /** A module that imports such a file is always loaded again by the test file's process. */
  isPerProcess(path: string): boolean;
}

export function withAllTheyNeed(
  modules: PreloadedModule[],
  isWanted: (module: PreloadedModule) => boolean = () => true,
): PreloadedModule[] {
  const found = new Set(modules);
  for (const { needs } of found) for (const needed of needs) if (isWanted(needed)) found.add(needed);
  return [...found];
}

export class Preloader {
  readonly objects: SharedObjects;
  readonly assumptions: Assumptions;
  readonly modules: PreloadedModule[] = [];
  /** All changes to shared objects, oldest first. */
  readonly writes: Write[] = [];
  /** By the URL of each preload: the paths of the files that it loads, directly or not. */
  readonly filesOf = new Map<string, string[]>();
  readonly #options: PreloaderOptions;
  /** A file has two records if one preload required it and a later one imported it. */
  readonly #byPath = new Map<string, PreloadedModule[]>();
  #state: GlobalState | undefined;

  constructor(options: PreloaderOptions) {
    this.#options = options;
    this.objects = options.objects;
    this.assumptions = new Assumptions(options.objects);
  }

  /** Throws if one of them changes something that cannot be changed back. */
  async preload(urls: string[]): Promise<void> {
    const loads = new Map<string, Load>();
    this.#state = this.objects.snapshot(this.#state).state;
    const wordsOf = await recordExecutedCode(async () => {
      for (const url of urls) loads.set(url, await this.#load(url));
    });
    for (const [url, load] of loads) {
      const modules = this.#register(load, wordsOf);
      const root = this.#byPath.get(fileURLToPath(url))?.at(-1);
      const reached = new Set(withAllTheyNeed(root ? [root] : []));
      // These were loaded with `import()`, and nothing says by which module.
      root?.needs.push(...modules.filter((module) => !reached.has(module)));
      const all = withAllTheyNeed([...reached, ...modules]);
      this.filesOf.set(url, [...new Set(all.flatMap(({ path, imports }) => [path, ...imports]))]);
    }
    this.assumptions.beforeFork();
  }

  async #load(url: string): Promise<Load> {
    const baseline = new Baseline(this.#state!);
    let files!: CachedFile[];
    let hasPrinted = false;
    // If it throws, the test file's process loads it again and gets the error. What it has loaded so far stays useful.
    const load = async (): Promise<unknown> => (files = await filesCachedBy(() => import(url).catch(() => {})));
    const reads = await recordOutsideReads(async () => (hasPrinted = await this.#options.silently(load)));
    // Node's own reading of the modules is not the modules' doing.
    for (const { path } of files) reads.files.delete(path);

    const { state, writes } = this.objects.snapshot(this.#state);
    this.#state = state;
    const lasting = baseline.changedHiddenState()?.name ?? writes.find((write) => !canBeUndone(write))?.key;
    if (lasting) throw new Error(`It changes ${String(lasting)} as it loads, which cannot be undone.`);
    return { baseline, files, reads, writes, hasPrinted };
  }

  #register({ baseline, files, reads, writes, hasPrinted }: Load, wordsOf: (path: string) => Set<string>) {
    const words = files.map(({ path }) => wordsOf(path));
    const assumptions = this.assumptions.of(words, baseline, reads);
    const modules = files.map((file, index): PreloadedModule => {
      const own = words[index]!;
      const mustRunAgain =
        !file.isEvaluated ||
        (hasPrinted && own.has('console')) ||
        file.imports.some((path) => this.#options.isPerProcess(path));
      return {
        ...file,
        preloadIndex: this.filesOf.size,
        stateBefore: baseline.state,
        words: own,
        owners: [...this.objects.namedBy(own)],
        assumptions: mustRunAgain ? [NEVER_HOLDS] : assumptions[index]!,
        needs: [],
        writes: [],
      };
    });
    for (const module of modules) this.#byPath.set(module.path, [...(this.#byPath.get(module.path) ?? []), module]);
    for (const module of modules) {
      module.needs = [module.path, ...module.imports].flatMap((path) => this.#byPath.get(path) ?? []);
    }
    for (const write of writes) {
      const mentioning = modules.filter((module) => mentions(module.words, write.key));
      const writers = mentioning.length > 0 ? mentioning : modules;
      // Linked in a ring, so that each needs all the others.
      writers.forEach((writer, index) => {
        writer.writes.push(write);
        writer.needs.push(writers.at(index - 1)!);
      });
    }
    this.modules.push(...modules);
    this.writes.push(...writes);
    return modules;
  }
}
