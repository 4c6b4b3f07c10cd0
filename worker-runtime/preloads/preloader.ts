// Loads packages in a template, and notes for each module what it read and what it changed as it loaded.
import { fileURLToPath } from 'node:url';
import type { PreloadReport } from '../shared/vitest/reports.js';
import { Assumptions, Baseline, mentions, NEVER_HOLDS, type Assumption } from './assumptions.js';
import { changedImports } from './changed-imports.js';
import { propertyChange, undoAll, watchPage, type Change } from './changes.js';
import { recordExecutedCode, wordsIn } from './executed-code.js';
import type { GlobalState, SharedObjects } from './global-state.js';
import { guardedImport } from './guarded-import.js';
import { filesCachedBy, type CachedFile } from './module-caches.js';
import { recordOutsideReads, type OutsideReads } from './outside-reads.js';

export interface PreloadedModule extends CachedFile {
  /** The folder of its package. */
  folder: string | undefined;
  /** Preloads are numbered in the order in which they loaded. */
  preloadIndex: number;
  /** The state of the shared objects before its preload. */
  stateBefore: GlobalState;
  /** The words in the code that it ran as it loaded. */
  words: Set<string>;
  /** The shared objects that it may have used. */
  owners: object[];
  assumptions: Assumption[];
  /** It is usable only together with these: what it imports, and the other modules that may have made its `changes`. */
  needs: PreloadedModule[];
  /** The modules that changed its state as they loaded. That cannot be undone, so it is usable only with them. */
  changedBy: Set<PreloadedModule>;
  changes: Change[];
}

interface Load {
  baseline: Baseline;
  files: CachedFile[];
  reads: OutsideReads;
  changes: Change[];
  hasPrinted: boolean;
}

interface PreloaderOptions {
  objects: SharedObjects;
  /** Runs `load` with the console silenced, and resolves to whether it printed. */
  silently(load: () => Promise<unknown>): Promise<boolean>;
  /** A module that imports such a file is always loaded again by the test file's process. */
  isPerProcess(path: string): boolean;
}

/** The modules, and all that can be reached from them by calling `next`. */
export function reachable(
  modules: Iterable<PreloadedModule>,
  next: (module: PreloadedModule) => PreloadedModule[] = ({ needs }) => needs,
): Set<PreloadedModule> {
  const found = new Set(modules);
  for (const module of found) for (const other of next(module)) found.add(other);
  return found;
}

const packageFolderOf = (path: string): string | undefined => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0];

export class Preloader {
  readonly objects: SharedObjects;
  readonly assumptions: Assumptions;
  readonly modules: PreloadedModule[] = [];
  /** All changes to shared objects, oldest first. */
  readonly changes: Change[] = [];
  readonly report: PreloadReport = new Map();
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
    const codeOf = await recordExecutedCode(async () => {
      for (const url of urls) loads.set(url, await this.#load(url));
    });
    for (const [url, load] of loads) {
      const modules = this.#register(load, codeOf);
      const root = this.#byPath.get(fileURLToPath(url))?.at(-1);
      const reached = reachable(root ? [root] : []);
      // These were loaded with `import()`, and nothing says by which module.
      root?.needs.push(...modules.filter((module) => !reached.has(module)));
      const all = reachable([...reached, ...modules]);
      const changed = [...all].filter(({ changedBy, folder }) =>
        [...changedBy].some((other) => all.has(other) && other.folder !== folder),
      );
      this.report.set(url, {
        paths: [...new Set([...all].flatMap(({ path, imports }) => [path, ...imports]))],
        changedPaths: changed.map(({ path }) => path),
      });
    }
    this.assumptions.beforeFork();
  }

  async #load(url: string): Promise<Load> {
    const baseline = new Baseline(this.#state!);
    const pageAdditions = watchPage();
    let files!: CachedFile[];
    let hasPrinted = false;
    const load = async (): Promise<unknown> => (files = await filesCachedBy(() => guardedImport(url)));
    const reads = await recordOutsideReads(async () => (hasPrinted = await this.#options.silently(load)));
    // Node's own reading of the modules is not the modules' doing.
    for (const { path } of files) reads.files.delete(path);

    const additions = pageAdditions();
    undoAll(additions);
    const lasting = baseline.changedHiddenState();
    if (lasting) throw new Error(`It changes ${lasting.name} as it loads, which cannot be undone.`);
    for (const addition of additions) addition.redo();
    const { state, writes } = this.objects.snapshot(this.#state);
    this.#state = state;
    const changes = [...writes.map((write) => propertyChange(this.objects, write)), ...additions];
    return { baseline, files, reads, changes, hasPrinted };
  }

  #register({ baseline, files, reads, changes, hasPrinted }: Load, codeOf: (path: string) => string) {
    const codes = files.map(({ path }) => codeOf(path));
    const words = codes.map(wordsIn);
    const assumptions = this.assumptions.of(words, baseline, reads);
    const modules = files.map((file, index): PreloadedModule => {
      const own = words[index]!;
      const mustRunAgain =
        !file.isEvaluated ||
        (hasPrinted && own.has('console')) ||
        file.imports.some((path) => this.#options.isPerProcess(path));
      return {
        ...file,
        folder: packageFolderOf(file.path),
        preloadIndex: this.report.size,
        stateBefore: baseline.state,
        words: own,
        owners: [...this.objects.namedBy(own)],
        assumptions: mustRunAgain ? [NEVER_HOLDS] : assumptions[index]!,
        needs: [],
        changedBy: new Set(),
        changes: [],
      };
    });
    for (const module of modules) this.#byPath.set(module.path, [...(this.#byPath.get(module.path) ?? []), module]);
    for (const module of modules) module.needs = this.#modulesAt([module.path, ...module.imports]);
    modules.forEach((module, index) => this.#noteChangedImports(module, codes[index]!));
    for (const change of changes) {
      const mentioning = modules.filter((module) => mentions(module.words, change.key));
      const makers = mentioning.length > 0 ? mentioning : modules;
      // Linked in a ring, so that each needs all the others.
      makers.forEach((maker, index) => {
        maker.changes.push(change);
        maker.needs.push(makers.at(index - 1)!);
      });
    }
    this.modules.push(...modules);
    this.changes.push(...changes);
    return modules;
  }

  #noteChangedImports(module: PreloadedModule, code: string): void {
    for (const imported of this.#modulesAt(changedImports(module.path, code, module.imports))) {
      // The state may be in any file of that package which the import leads to.
      const next = ({ needs }: PreloadedModule): PreloadedModule[] =>
        needs.filter((each) => each.folder === imported.folder);
      for (const { changedBy } of reachable([imported], next)) changedBy.add(module);
    }
  }

  #modulesAt(paths: string[]): PreloadedModule[] {
    return paths.flatMap((path) => this.#byPath.get(path) ?? []);
  }
}
