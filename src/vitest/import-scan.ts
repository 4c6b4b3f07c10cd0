// Follows a test file's imports before it runs, to learn which packages it is certain to load, and in what order. It
// asks Vitest for each module as the file's process will, so nothing is transformed twice.
import { existsSync, readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, isAbsolute, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { createMethodsRPC, TestProject } from 'vitest/node';
import { invalidOption } from '../support/errors.js';
import { summarize, type Mock, type ModuleSummary } from './module-summary.js';
import { packageOf } from './packages.js';

export type LoadEvent =
  /** Node itself loads this URL, as opposed to Vite. */
  | { kind: 'import'; url: string; isBare: boolean }
  /** The file's own code uses this package while it loads, or even may change its state. */
  | { kind: 'use' | 'change'; package: string };

export interface FileImports {
  events: LoadEvent[];
  /** How many of the events come from setup files, which all files have in common. */
  setupEventCount: number;
  /** The packages that its modules may import or require later. */
  laterPackages: Set<string>;
}

interface SourceModule extends ModuleSummary {
  id: string;
}

/** A URL is an external module. Undefined is a built-in, or a part of Vitest. */
type Resolved = SourceModule | string | undefined;

const OF_VITEST = /^@?vitest(\/|$)|^\/@vite\/|\/node_modules\/(@vitest|vitest)\//;

/** The modules of one project, as one of Vite's environments transforms them. It remembers them for one run. */
export class ImportScanner {
  readonly #server: ReturnType<typeof createMethodsRPC>;
  readonly #project: TestProject;
  readonly #environment: string;
  readonly #scans = new Map<string | undefined, Promise<FileImports>>();
  readonly #modules = new Map<string, Promise<Resolved>>();

  constructor(server: ReturnType<typeof createMethodsRPC>, project: TestProject, environment: string) {
    [this.#server, this.#project, this.#environment] = [server, project, environment];
  }

  /** If a module cannot be read, this gives what comes before it. The file's process then reports the error. */
  scan(testFile: string | undefined): Promise<FileImports> {
    return this.#scans.get(testFile) ?? this.#scans.set(testFile, this.#scan(testFile)).get(testFile)!;
  }

  async #scan(testFile: string | undefined): Promise<FileImports> {
    const walk = new ImportWalk(this);
    const enter = async (path: string): Promise<void> =>
      walk.enter(await this.fetch((await this.resolve(path))!.url, undefined), false);
    try {
      for (const path of this.#project.config.setupFiles) await enter(path);
      walk.found.setupEventCount = walk.found.events.length;
      if (testFile) await enter(testFile);
    } catch {
      // See above.
    }
    return walk.found;
  }

  /** The URL that Node loads for a package in the `preload` option. */
  async urlOf(specifier: string): Promise<string> {
    const found = await this.resolve(specifier).then((resolved) => resolved && this.fetch(resolved.url, undefined));
    if (typeof found === 'string') return found;
    const problem = found ? 'Vite transforms it for each file' : `it cannot be found from ${this.#project.config.root}`;
    throw invalidOption(`warmforkPool() cannot preload "${specifier}": ${problem}.`);
  }

  resolve(specifier: string, importer?: string): Promise<{ id: string; url: string; file: string } | null> {
    return this.#server.resolve(specifier, importer, this.#environment);
  }

  fetch(specifier: string, importer: string | undefined): Promise<Resolved> {
    const key = specifier.startsWith('/') ? specifier : `${specifier} from ${importer}`;
    const known = this.#modules.get(key) ?? this.#fetch(specifier, importer);
    this.#modules.set(key, known);
    return known;
  }

  loadsOriginal({ kind }: Mock, path: string): boolean {
    if (kind !== 'automock') return kind === 'wrapsOriginal';
    return ![dirname(path), this.#project.config.root].some((folder) => existsSync(join(folder, '__mocks__')));
  }

  async #fetch(specifier: string, importer: string | undefined): Promise<Resolved> {
    if (isBuiltin(specifier) || OF_VITEST.test(specifier)) return undefined;
    const result = await this.#server.fetch(specifier, importer, this.#environment, { cached: false });
    if ('externalize' in result) {
      const url = isAbsolute(result.externalize) ? pathToFileURL(result.externalize).href : result.externalize;
      return url.startsWith('file:') && !OF_VITEST.test(url) ? url : undefined;
    }
    if (!('id' in result)) return undefined;
    const code = 'tmp' in result ? readFileSync(result.tmp, 'utf8') : result.code;
    return { id: result.id, ...summarize(code, this.#project.config.setupFiles.includes(result.id)) };
  }
}

/** Visits modules in the order in which Vitest evaluates them. */
class ImportWalk {
  readonly found: FileImports = { events: [], setupEventCount: 0, laterPackages: new Set() };
  readonly #scanner: ImportScanner;
  /** What each visited module imports. */
  readonly #visited = new Map<string, Resolved[]>();
  /** The URLs and ids of the modules that a mock replaces. */
  readonly #replaced = new Set<string>();
  readonly #noted = { use: new Set<string>(), change: new Set<string>() };

  constructor(scanner: ImportScanner) {
    this.#scanner = scanner;
  }

  async enter(module: Resolved, isBare: boolean): Promise<void> {
    if (module === undefined || this.#visited.has(idOf(module))) return;
    const imports: Resolved[] = [];
    this.#visited.set(idOf(module), imports);
    if (typeof module === 'string') return void this.found.events.push({ kind: 'import', url: module, isBare });
    if (module.isUnpredictable) throw new Error('What follows cannot be known.');
    for (const specifier of module.laterImports) this.found.laterPackages.add(packageOf(specifier));
    for (const mock of module.mocks) await this.#noteMock(mock, module.id);

    const fetched = new Map<string, Promise<Resolved>>();
    for (const { specifier } of module.actions.filter((action) => action.kind === 'import')) {
      if (this.#replaced.has(specifier)) continue;
      // All are requested now, so that Vite transforms them side by side.
      fetched.set(specifier, this.#scanner.fetch(specifier, module.id));
      fetched.get(specifier)!.catch(() => {});
    }
    for (const action of module.actions) {
      const target = await fetched.get(action.specifier);
      if (this.#replaced.has(action.specifier) || (target && this.#replaced.has(idOf(target)))) continue;
      if (action.kind === 'import') await this.enter(imports[imports.push(target) - 1], action.isBare);
      else this.#note(action.kind, fetched.has(action.specifier) ? target : action.specifier);
    }
  }

  async #noteMock(mock: Mock, importer: string): Promise<void> {
    const resolved = await this.#scanner.resolve(mock.specifier, importer);
    if (!resolved || this.#scanner.loadsOriginal(mock, resolved.file)) return;
    for (const name of [resolved.url, resolved.id, pathToFileURL(resolved.file).href]) this.#replaced.add(name);
  }

  /** A call of the project's own code may use or change any package that this code imports. */
  #note(kind: 'use' | 'change', module: Resolved): void {
    if (module === undefined || this.#noted[kind].has(idOf(module))) return;
    this.#noted[kind].add(idOf(module));
    if (typeof module === 'string') this.found.events.push({ kind, package: packageOf(module) });
    else for (const imported of this.#visited.get(module.id) ?? []) this.#note(kind, imported);
  }
}

const idOf = (module: SourceModule | string): string => (typeof module === 'string' ? module : module.id);
