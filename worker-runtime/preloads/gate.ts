// In a test file's process, makes the preloaded modules look as if they had not been loaded yet. When one is imported,
// it is handed out only if loading it now would give the same result. Otherwise Node loads it afresh.
import { mentions, NEVER_HOLDS, type Assumption } from './assumptions.js';
import { undoAll, type Change } from './changes.js';
import { putInRequireCache, removeFromCaches, requireCache } from './module-caches.js';
import { watchImportCache, watchRequireCache } from './module-caches.js';
import { reachable, type PreloadedModule, type Preloader } from './preloader.js';

const companionsOf = ({ needs, changedBy }: PreloadedModule): PreloadedModule[] => [...needs, ...changedBy];

export class Gate {
  readonly #preloader: Preloader;
  /** A module that is not listed has not been asked for yet. */
  readonly #outcomes = new Map<PreloadedModule, 'used' | 'discarded'>();

  constructor(preloader: Preloader) {
    this.#preloader = preloader;
  }

  close(): void {
    this.#preloader.assumptions.afterFork();
    undoAll(this.#preloader.changes);
    const byUrl = new Map<string, PreloadedModule>();
    for (const module of this.#preloader.modules) {
      for (const url of module.urls) byUrl.set(url, module);
      if (!module.required) continue;
      watchRequireCache(
        module.path,
        () => this.#request(module),
        () => this.#discard(module),
      );
    }
    watchImportCache((url) => this.#request(byUrl.get(url)));
  }

  #request(module: PreloadedModule | undefined): void {
    if (!module || this.#outcomes.has(module)) return;
    // The commonest reasons, which need no look at the modules that it imports.
    if (module.assumptions.includes(NEVER_HOLDS) || this.#mentionAnAddedKey([module])) return this.#discard(module);
    const hidden = (next: (each: PreloadedModule) => PreloadedModule[]): PreloadedModule[] => [
      ...reachable([module], (each) => next(each).filter((other) => !this.#outcomes.has(other))),
    ];
    const [wanted, withChangers] = [hidden(({ needs }) => needs), hidden(companionsOf)];
    if (!withChangers.every((each) => this.#hasItsImports(each))) return this.#discard(module);
    // The modules that have changed these must be usable too, but they stay hidden until they are imported.
    const trial = withChangers.length > wanted.length ? this.#replay(withChangers) : [];
    undoAll(trial ?? []);
    if (!trial || !this.#replay(wanted)) return this.#discard(module);
    for (const each of wanted) {
      this.#outcomes.set(each, 'used');
      if (each.required) putInRequireCache(each.path, each.required);
    }
  }

  #discard(module: PreloadedModule): void {
    this.#outcomes.set(module, 'discarded');
    removeFromCaches(module);
  }

  /** False if an import has been discarded, or if the test has removed or replaced it in `require.cache`. */
  #hasItsImports(module: PreloadedModule): boolean {
    return companionsOf(module).every((needed) => {
      const outcome = this.#outcomes.get(needed);
      if (outcome === 'discarded') return false;
      if (!needed.required) return true;
      return outcome === 'used' ? requireCache[needed.path] === needed.required : needed.path in requireCache;
    });
  }

  /** Redoes the modules' changes in their order, and returns them. If an assumption fails, it leaves none behind. */
  #replay(modules: PreloadedModule[]): Change[] | undefined {
    // They may have called functions of imports that are already in use, so what those read counts again.
    const isReused = (other: PreloadedModule): boolean => this.#outcomes.has(other) && other.changes.length === 0;
    const reused = [...new Set(modules.flatMap(({ needs }) => needs.filter(isReused)))];
    const done: Change[] = [];
    const giveUp = (): undefined => (undoAll(done), undefined);
    const all = [...modules, ...reused];
    const indexes = [...new Set(all.map(({ preloadIndex }) => preloadIndex))].sort((a, b) => a - b);
    for (const index of indexes) {
      const together = all.filter(({ preloadIndex }) => preloadIndex === index);
      if (!this.#wouldLoadTheSame(together)) return giveUp();
      const wanted = new Set(together.flatMap(({ changes }) => changes));
      for (const change of this.#preloader.changes.filter((each) => wanted.has(each))) {
        if (!change.canRedo()) return giveUp();
        change.redo();
        done.push(change);
      }
    }
    return done;
  }

  /** The modules must be of one preload. */
  #wouldLoadTheSame(modules: PreloadedModule[]): boolean {
    if (this.#mentionAnAddedKey(modules)) return false;
    const assumptions = new Set<Assumption>();
    for (const module of modules) for (const assumption of module.assumptions) assumptions.add(assumption);
    for (const assumption of assumptions) if (!assumption.holds()) return false;
    return true;
  }

  #mentionAnAddedKey(modules: PreloadedModule[]): boolean {
    const owners = new Set<object>();
    for (const module of modules) for (const owner of module.owners) owners.add(owner);
    for (const owner of owners) {
      for (const key of this.#preloader.objects.keysAddedTo(owner, modules[0]!.stateBefore)) {
        if (modules.some((module) => mentions(module.words, key) && module.owners.includes(owner))) return true;
      }
    }
    return false;
  }
}
