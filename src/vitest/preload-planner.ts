// Decides which packages a test file's template holds. It does no I/O. A list of preloads suits a file only if the file
// is certain to import every one of them, so that no package's side effects reach a file that never imports it.
import type { Preloaded } from '../../worker-runtime/shared/vitest/reports.js';
import type { FileImports, LoadEvent } from './import-scan.js';
import { packageOf } from './packages.js';

/** URLs, in the order in which a template loads them. */
export type Preloads = readonly string[];

export interface Plan {
  /** The preloads of an existing template. */
  base: Preloads;
  /** What a new template loads on top of `base`. Empty if that one will do. */
  more: Preloads;
}

/** About what it costs to make a template, besides the loading. */
const TEMPLATE_COST_MS = 150;
/** Enough to outweigh that cost, since the user has asked for the package. */
const LISTED_BONUS_MS = 1e6;
const LEAST_IMPORT_MS = 10;
const REMEMBERED_FILES = 64;

type Import = Extract<LoadEvent, { kind: 'import' }>;

const hasAny = (set: Set<string>, names: Iterable<string>): boolean => [...names].some((name) => set.has(name));

export class PreloadPlanner {
  readonly #excluded: Set<string>;
  readonly #leftOut = new Set<string>();
  /** The packages that each URL loads, once a template has loaded it. */
  readonly #packagesOf = new Map<string, Set<string>>();
  /** Those of them that it changes as it loads. */
  readonly #changedBy = new Map<string, Set<string>>();
  readonly #importMs = new Map<string, number>();
  /** The URLs that each recent file imports. */
  readonly #files = new Map<FileImports, Set<string>>();

  constructor(excludedPackages: readonly string[]) {
    this.#excluded = new Set(excludedPackages);
  }

  learnPackages(url: string, { paths, changedPaths }: Preloaded): void {
    this.#changedBy.set(url, new Set(changedPaths.map(packageOf)));
    this.#packagesOf.set(url, new Set([url, ...paths].map(packageOf)));
  }

  learnImportTime(url: string, ms: number): void {
    this.#importMs.set(url, Math.max(ms, this.#importMs.get(url) ?? 0));
  }

  learnFile(file: FileImports): void {
    this.#files.set(file, new Set(urlsOf(file.events)));
    if (this.#files.size > REMEMBERED_FILES) this.#files.delete(this.#files.keys().next().value!);
  }

  leaveOut(url: string): void {
    this.#leftOut.add(url);
  }

  /** Leaves out every import that loads this package. */
  exclude(name: string): void {
    this.#excluded.add(name);
  }

  allows(url: string): boolean {
    // A file outside node_modules may be edited in watch mode, and may count for coverage.
    if (!url.includes('/node_modules/') || this.#leftOut.has(url)) return false;
    return !hasAny(this.#excluded, this.#reach(url));
  }

  /**
   * Chooses the template for a file. A new one is made when it would save the other known files more time than it costs.
   * `listed` are the URLs of the `preload` option. After the planner has learnt more, ask again with the same `file`.
   */
  plan(file: FileImports, existing: Preloads[], listed: Preloads): Plan {
    const otherFiles = [...this.#files].flatMap(([other, urls]) => (other === file ? [] : [urls]));
    this.learnFile(file);

    const events = this.#withListed(file, listed);
    const suitable = [[], ...existing].filter((preloads) => this.suits(preloads, file, listed));
    const best = suitable.sort((a, b) => this.#cost(b) - this.#cost(a))[0]!;
    let wanted = best;
    let highestSaving = best.length === 0 ? 0 : TEMPLATE_COST_MS;
    for (const other of [new Set(), ...otherFiles]) {
      const common = urlsOf(events).filter((url) => other.has(url) || listed.includes(url));
      const candidate = this.#suitablePart(common, events);
      const sharers = otherFiles.filter((urls) => candidate.every((url) => urls.has(url) || listed.includes(url)));
      const addsListed = candidate.some((url) => listed.includes(url) && !best.includes(url));
      const saving = (this.#cost(candidate) - this.#cost(best)) * sharers.length + (addsListed ? LISTED_BONUS_MS : 0);
      if (saving > highestSaving) [wanted, highestSaving] = [candidate, saving];
    }
    // If files differ, the setup files' imports get a template first, from which all others can then be made.
    const ofSetup = this.#suitablePart(wanted, events.slice(0, file.setupEventCount));
    const suitsAll = otherFiles.every((urls) => wanted.every((url) => urls.has(url)));
    if (wanted !== best && !suitsAll && ofSetup.some((url) => !best.includes(url))) wanted = ofSetup;
    const plans = suitable
      .filter((base) => base.every((url) => wanted.includes(url)))
      .map((base) => ({ base, more: wanted.filter((url) => !base.includes(url)) }));
    return plans.find(({ base, more }) => this.suits([...base, ...more], file, listed))!;
  }

  suits(preloads: Preloads, file: FileImports, listed: Preloads): boolean {
    return this.#suitablePart(preloads, this.#withListed(file, listed)).length === preloads.length;
  }

  /** Adds the listed URLs to a file's imports, except where one could affect a file that never imports it. */
  #withListed({ events, laterPackages }: FileImports, listed: Preloads): LoadEvent[] {
    const own = urlsOf(events);
    const isHarmless = (url: string): boolean =>
      laterPackages.has(packageOf(url)) || !own.some((other) => this.#overlap(url, other));
    const added = listed.filter((url) => !own.includes(url) && isHarmless(url));
    return [...events, ...added.map((url): LoadEvent => ({ kind: 'import', url, isBare: false }))];
  }

  /** Leaves out what the file does not import, and what would load at a moment that makes a difference. */
  #suitablePart(preloads: Preloads, events: LoadEvent[]): Preloads {
    const kept = new Set<string>();
    const changed = new Set<string>();
    const earlier: Import[] = [];
    const used = new Set<string>();
    for (const event of events) {
      if (event.kind !== 'import') {
        used.add(event.package);
        if (event.kind === 'change') changed.add(event.package);
        continue;
      }
      const position = preloads.indexOf(event.url);
      const staysAhead = ({ url }: Import): boolean => kept.has(url) && preloads.indexOf(url) < position;
      const isUnknownEffect = ({ url, isBare }: Import): boolean => isBare && !this.#packagesOf.has(url);
      const isSuitable =
        position >= 0 &&
        this.allows(event.url) &&
        !hasAny(changed, this.#reach(event.url)) &&
        !hasAny(used, this.#changesOf(event)) &&
        earlier.every(
          (other) =>
            staysAhead(other) ||
            !(this.#affects(event, other) || this.#affects(other, event) || isUnknownEffect(other)),
        );
      if (isSuitable) kept.add(event.url);
      earlier.push(event);
    }
    return preloads.filter((url) => kept.has(url));
  }

  /** An import for side effects alone may change anything that it loads, whatever a template has seen. */
  #changesOf({ url, isBare }: Import): Iterable<string> {
    return isBare ? this.#reach(url) : (this.#changedBy.get(url) ?? []);
  }

  /** Whether loading `first` may change a package that `second` loads. */
  #affects(first: Import, second: Import): boolean {
    return hasAny(this.#reach(second.url), this.#changesOf(first));
  }

  #reach(url: string): Set<string> {
    return this.#packagesOf.get(url) ?? new Set([packageOf(url)]);
  }

  #overlap(a: string, b: string): boolean {
    return hasAny(this.#reach(a), this.#reach(b));
  }

  #cost(preloads: Preloads): number {
    return preloads.reduce((sum, url) => sum + Math.max(LEAST_IMPORT_MS, this.#importMs.get(url) ?? 0), 0);
  }
}

function urlsOf(events: LoadEvent[]): string[] {
  return events.flatMap((event) => (event.kind === 'import' ? [event.url] : []));
}
