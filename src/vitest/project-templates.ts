// The templates of one Vitest project, and the choice among them for each test file.
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { serialize } from 'node:v8';
import type * as VitestNode from 'vitest/node';
import type { PoolOptions, WorkerRequest } from 'vitest/node';
import { template, type Template } from '../index.js';
import { EnvironmentTemplates } from './environment-templates.js';
import { ImportScanner } from './import-scan.js';
import { packageOf } from './packages.js';
import { ReadAhead } from './read-ahead.js';
import { inRuntime, obstacleIn } from './steps.js';
import { unsupportedVersion } from './versions.js';

/** The options of `warmforkPool`. */
export interface WarmforkPoolOptions {
  /** Packages to preload from the first file on, also where they are imported with `import()` or `require`. */
  preload?: readonly string[];
  /** Packages that are never preloaded. Neither is a package that loads one of them. */
  exclude?: readonly string[];
  /** Prints each package that is left out of the templates, and why. */
  verbose?: boolean;
}

export type StartRequest = Extract<WorkerRequest, { type: 'start' }>;

/** Where the process for a file comes from. Undefined means Vitest's own `forks` pool. */
export type Source =
  | { hasEnvironment: false; template: Template }
  | {
      hasEnvironment: true;
      templates: EnvironmentTemplates;
      scanner: ImportScanner;
      listed: string[];
      readAhead?: ReadAhead;
    }
  | undefined;

/** The environments that a template can set up, with Vite's name for how it transforms their modules. */
const VITE_ENVIRONMENTS = new Map([
  ['node', 'ssr'],
  ['edge-runtime', 'ssr'],
  ['jsdom', 'client'],
  ['happy-dom', 'client'],
]);

const MAX_ENVIRONMENTS = 4;

export const importVitestNode = (distPath: string): Promise<typeof VitestNode> =>
  import(pathToFileURL(join(distPath, 'node.js')).href) as Promise<typeof VitestNode>;

export class ProjectTemplates {
  readonly #options: WarmforkPoolOptions;
  readonly #say: (message: string) => void;
  /** Has Vitest's worker loaded. Undefined if it cannot fork. */
  readonly #root: Promise<Template | undefined>;
  /** By the environment's name and options. The one used longest ago comes first. */
  readonly #environments = new Map<string, Promise<EnvironmentTemplates | undefined>>();
  /** The environment that each of Vitest's worker slots asked for last, and may be about to fork from. */
  readonly #keysInUse = new Map<number, string>();
  readonly #scanners = new Map<string, ImportScanner>();
  #pool: PoolOptions;
  #readAhead: ReadAhead | undefined;
  /** In later runs of watch mode, Vitest's list of files includes those that do not run again. */
  #isFirstRun = true;

  constructor(pool: PoolOptions, options: WarmforkPoolOptions, say: (message: string) => void) {
    [this.#pool, this.#options, this.#say] = [pool, options, say];
    this.#root = this.#makeRoot();
  }

  /** False if the templates were started with other variables or flags than a file's process must have now. */
  matches({ env, execArgv }: PoolOptions): boolean {
    const old = this.#pool;
    return env === old.env || JSON.stringify([env, execArgv]) === JSON.stringify([old.env, old.execArgv]);
  }

  async sourceFor(pool: PoolOptions, start: StartRequest): Promise<Source> {
    // Vitest makes a new `env` object for each run, and in watch mode files may have changed in between.
    if (pool.env !== this.#pool.env) this.#beginRun(pool);
    const { environment, config } = start.context;
    const viteEnvironment = VITE_ENVIRONMENTS.get(environment.name);
    const root = await this.#root;
    if (!root) return undefined;
    // In these cases setting up the environment needs a connection to Vitest, which a template does not have.
    const needsVitest = !viteEnvironment || start.traces.enabled || config.experimental.viteModuleRunner === false;
    if (needsVitest) return { hasEnvironment: false, template: root };

    const making = this.#environment(root, start);
    const scanner = await this.#scanner(viteEnvironment);
    const isUsual = environment.name === pool.project.config.environment && !environment.options;
    const readAhead =
      isUsual && this.#isFirstRun ? (this.#readAhead ??= new ReadAhead(pool.project, scanner)) : undefined;
    const templates = await (readAhead?.during(making) ?? making);
    if (!templates) return { hasEnvironment: false, template: root };
    const listed = await Promise.all((this.#options.preload ?? []).map((name) => scanner.urlOf(name)));
    return { hasEnvironment: true, templates, scanner, listed, readAhead };
  }

  async close(): Promise<void> {
    await Promise.all([this.#root, ...this.#environments.values()].map(async (made) => (await made)?.close()));
  }

  #beginRun(pool: PoolOptions): void {
    this.#pool = pool;
    this.#isFirstRun = false;
    this.#scanners.clear();
    for (const templates of this.#environments.values()) void templates.then((made) => made?.dropOutdated());
  }

  async #makeRoot(): Promise<Template | undefined> {
    const { project, distPath, env, execArgv } = this.#pool;
    let reason = project.serializedConfig.inspector.enabled ? 'A debugger is to be attached.' : undefined;
    reason ??= unsupportedVersion(project.vitest.version);
    if (!reason) {
      const root = template({ launch: 'fork', env, execArgv, base: distPath, stdio: 'pipe', silenceCautions: true });
      // Asked before loading anything too, so that little time is lost where forking is not possible at all.
      reason = (await obstacleIn(root)) ?? (await obstacleIn(root.warm(inRuntime('loadVitest'), distPath)));
      if (!reason) return root;
      await root.close();
    }
    this.#say(`Test files run in Vitest's own \`forks\` pool. ${reason}`);
    return undefined;
  }

  #environment(root: Template, start: StartRequest): Promise<EnvironmentTemplates | undefined> {
    const key = JSON.stringify(start.context.environment);
    const templates = this.#environments.get(key) ?? this.#makeEnvironment(root, start);
    this.#keysInUse.set(start.poolId, key);
    this.#environments.delete(key);
    this.#environments.set(key, templates);
    const inUse = new Set(this.#keysInUse.values());
    for (const [oldKey, old] of [...this.#environments].slice(0, -MAX_ENVIRONMENTS)) {
      if (!inUse.has(oldKey) && this.#environments.delete(oldKey)) void old.then((made) => made?.close());
    }
    return templates;
  }

  async #makeEnvironment(root: Template, start: StartRequest): Promise<EnvironmentTemplates | undefined> {
    const bare = root.fork().warm(inRuntime('setUpEnvironment'), serialize(start));
    const reason = await obstacleIn(bare);
    if (!reason) {
      return new EnvironmentTemplates(bare, this.#options.exclude ?? [], (location, why) => {
        if (this.#options.verbose) this.#say(`${packageOf(location)} is not preloaded. ${why}`);
      });
    }
    this.#say(`Each file sets up ${start.context.environment.name} for itself. ${reason}`);
    await bare.close();
    return undefined;
  }

  async #scanner(viteEnvironment: string): Promise<ImportScanner> {
    const { project, distPath } = this.#pool;
    const { createMethodsRPC } = await importVitestNode(distPath);
    const scanner =
      this.#scanners.get(viteEnvironment) ??
      new ImportScanner(createMethodsRPC(project, { cacheFs: true }), project, viteEnvironment);
    this.#scanners.set(viteEnvironment, scanner);
    return scanner;
  }
}
