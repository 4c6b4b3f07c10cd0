// Decides which packages a test file's template holds. It does no I/O. A list of preloads suits a file only if the file
// is certain to import every one of them, so that no package's side effects reach a file that never imports it.
import type { FileImports } from './import-scan.js';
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
const LEAST_IMPORT_MS = 10;
const REMEMBERED_FILES = 64;

export class PreloadPlanner {
  readonly #excluded: Set<string>;
  readonly #leftOut = new Set<string>();
  /** The packages that each URL loads, once a template has loaded it. */
  readonly #packagesOf = new Map<string, Set<string>>();
  readonly #importMs = new Map<string, number>();
  readonly #earlierFiles: Set<string>[] = [];

  constructor(excludedPackages: readonly string[]) {
    this.#excluded = new Set(excludedPackages);
  }

  learnPackages(url: string, paths: string[]): void {
    this.#packagesOf.set(url, new Set([url, ...paths].map(packageOf)));
  }

  learnImportTime(url: string, ms: number): void {
    this.#importMs.set(url, Math.max(ms, this.#importMs.get(url) ?? 0));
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
    return ![...this.#reach(url)].some((name) => this.#excluded.has(name));
  }

  /** Adds the URLs of the `preload` option to what a file imports, where they cannot affect it unless it imports them. */
  withListed(file: FileImports, listed: Preloads): FileImports {
    const own = urlsOf(file);
    const isHarmless = (url: string): boolean =>
      file.laterPackages.has(packageOf(url)) || !own.some((other) => this.#overlap(url, other));
    const added = listed.filter((url) => !own.includes(url) && isHarmless(url));
    return {
      ...file,
      events: [...file.events, ...added.map((url) => ({ kind: 'import', url, isBare: false }) as const)],
    };
  }

  /** Counts a file as one that later files may have imports in common with. */
  remember(file: FileImports): void {
    if (this.#earlierFiles.push(new Set(urlsOf(file))) > REMEMBERED_FILES) this.#earlierFiles.shift();
  }

  /** A new template is made when it would have saved the files so far more time than it costs. */
  plan(file: FileImports, existing: Preloads[], listed: Preloads): Plan {
    const suitable = [[], ...existing].filter((preloads) => this.suits(preloads, file));
    suitable.sort((a, b) => this.#cost(b) - this.#cost(a));
    const best = suitable[0]!;
    const urls = urlsOf(file);
    let wanted: Preloads = best;
    let highestSaving = best.length === 0 ? 0 : TEMPLATE_COST_MS;
    for (const earlier of [new Set(listed), ...this.#earlierFiles]) {
      const common = urls.filter((url) => earlier.has(url) || listed.includes(url));
      const candidate = this.#suitablePart(common, file);
      const sharers = this.#earlierFiles.filter((other) => candidate.every((url) => other.has(url))).length;
      const addsListed = candidate.some((url) => listed.includes(url) && !best.includes(url));
      const saving = (this.#cost(candidate) - this.#cost(best)) * sharers + (addsListed ? TEMPLATE_COST_MS + 1 : 0);
      if (saving > highestSaving) [wanted, highestSaving] = [candidate, saving];
    }
    const plans = suitable
      .filter((base) => base.every((url) => wanted.includes(url)))
      .map((base) => ({ base, more: wanted.filter((url) => !base.includes(url)) }));
    return plans.find(({ base, more }) => this.suits([...base, ...more], file))!;
  }

  suits(preloads: Preloads, file: FileImports): boolean {
    return this.#suitablePart(preloads, file).length === preloads.length;
  }

  /** Leaves out what the file does not import, and what would load at a moment that makes a difference. */
  #suitablePart(preloads: Preloads, file: FileImports): Preloads {
    const kept = new Set<string>();
    const changed = new Set<string>();
    const earlier: { url: string; isBare: boolean }[] = [];
    for (const event of file.events) {
      if (event.kind === 'change') {
        changed.add(event.package);
        continue;
      }
      const { url, isBare } = event;
      const position = preloads.indexOf(url);
      // An import for side effects keeps its place among the imports that it may affect.
      const isOvertaken = (other: (typeof earlier)[number]): boolean =>
        (isBare || other.isBare) &&
        !(kept.has(other.url) && preloads.indexOf(other.url) < position) &&
        (this.#overlap(url, other.url) || (other.isBare && !this.#packagesOf.has(other.url)));
      const seesChange = (): boolean => [...this.#reach(url)].some((name) => changed.has(name));
      if (position >= 0 && this.allows(url) && !seesChange() && !earlier.some(isOvertaken)) kept.add(url);
      earlier.push(event);
    }
    return preloads.filter((url) => kept.has(url));
  }

  #reach(url: string): Set<string> {
    return this.#packagesOf.get(url) ?? new Set([packageOf(url)]);
  }

  #overlap(a: string, b: string): boolean {
    const packages = this.#reach(b);
    return [...this.#reach(a)].some((name) => packages.has(name));
  }

  #cost(preloads: Preloads): number {
    return preloads.reduce((sum, url) => sum + Math.max(LEAST_IMPORT_MS, this.#importMs.get(url) ?? 0), 0);
  }
}

function urlsOf({ events }: FileImports): string[] {
  return events.flatMap((event) => (event.kind === 'import' ? [event.url] : []));
}
