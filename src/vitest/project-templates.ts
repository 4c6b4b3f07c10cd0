// The templates of one Vitest project: one for each environment. Each holds Vitest's worker and the environment, and
// compiles the packages that test files load. Every file evaluates those packages for itself.
import { isAbsolute, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { serialize } from 'node:v8';
import type * as VitestNode from 'vitest/node';
import type { PoolOptions, WorkerRequest } from 'vitest/node';
import { template, type Template } from '../index.js';
import { invalidOption } from '../support/errors.js';
import { runtimeTarget, messageOf } from './steps.js';
import { unsupportedVersion } from './versions.js';

/** The options of `warmforkPool`. */
export interface WarmforkPoolOptions {
  /** Packages to compile from the start, instead of once a file has loaded them. */
  preload?: readonly string[];
  /** Packages that are never compiled in advance. */
  exclude?: readonly string[];
  /** Prints where the time went. */
  verbose?: boolean;
}

export type StartRequest = Extract<WorkerRequest, { type: 'start' }>;

/** The environments that a template can set up, with Vite's name for how it transforms their modules. */
const VITE_ENVIRONMENTS = new Map([
  ['node', 'ssr'],
  ['edge-runtime', 'ssr'],
  ['jsdom', 'client'],
  ['happy-dom', 'client'],
]);

const MAX_TEMPLATES = 4;
/** The key of the template whose files set up their environments themselves. */
const NO_ENVIRONMENT = '';

export const importVitestNode = (distPath: string): Promise<typeof VitestNode> =>
  import(pathToFileURL(join(distPath, 'node.js')).href) as Promise<typeof VitestNode>;

export class ProjectTemplates {
  readonly #vitestOptions: PoolOptions;
  readonly #options: WarmforkPoolOptions;
  readonly #print: (message: string) => void;
  /** Keyed by the environment's name and options, least recently used first. Undefined if the template failed. */
  readonly #templates = new Map<string, Promise<Template | undefined>>();
  /** Why no template can fork. */
  #obstacle: string | undefined;

  constructor(vitestOptions: PoolOptions, options: WarmforkPoolOptions, print: (message: string) => void) {
    this.#vitestOptions = vitestOptions;
    this.#options = options;
    this.#print = print;
    const { serializedConfig, vitest } = vitestOptions.project;
    this.#obstacle = serializedConfig.inspector.enabled
      ? 'A debugger is to be attached.'
      : unsupportedVersion(vitest.version);
  }

  /** False if the templates were started with other variables or flags than a file's process must have now. */
  matches({ env, execArgv }: PoolOptions): boolean {
    const old = this.#vitestOptions;
    return env === old.env || JSON.stringify([env, execArgv]) === JSON.stringify([old.env, old.execArgv]);
  }

  /** Resolves to a copy of the template for a file's process. Undefined means Vitest's own `forks` pool. */
  async templateFor(start: StartRequest): Promise<Template | undefined> {
    const { environment, config } = start.context;
    const viteEnvironment = VITE_ENVIRONMENTS.get(environment.name);
    const preloads = await this.#resolvePreloads(viteEnvironment ?? 'ssr');
    // A template does not pay for a single file: building it takes as long as starting the file without one.
    const { vitest } = this.#vitestOptions.project;
    if (!vitest.config.watch && vitest.state.getPaths().length === 1) return undefined;

    // In these cases setting up the environment needs a connection to Vitest, which a template does not have.
    const needsVitest = !viteEnvironment || start.traces.enabled || config.experimental.viteModuleRunner === false;
    const copy = needsVitest ? undefined : await this.#copy(JSON.stringify(environment), preloads, start);
    const found = copy ?? (await this.#copy(NO_ENVIRONMENT, []));
    if (!found) this.#print(`Test files run in Vitest's own \`forks\` pool. ${this.#obstacle}`);
    return found;
  }

  async close(): Promise<void> {
    await Promise.all([...this.#templates.values()].map(async (made) => (await made)?.close()));
  }

  async #copy(key: string, preloads: string[], start?: StartRequest): Promise<Template | undefined> {
    if (this.#obstacle) return undefined;
    const made = this.#templates.get(key) ?? this.#make(preloads, start);
    // Requested now, so that the copy is taken before a later call can close the template.
    const copy = made.then((source) => source?.fork());
    this.#templates.delete(key);
    this.#templates.set(key, made);
    for (const [oldKey, old] of [...this.#templates].slice(0, -MAX_TEMPLATES)) {
      this.#templates.delete(oldKey);
      void old.then((source) => source?.close());
    }
    return copy;
  }

  async #make(preloads: string[], start: StartRequest | undefined): Promise<Template | undefined> {
    const { distPath, env, execArgv } = this.#vitestOptions;
    const made = template({
      env,
      execArgv,
      base: distPath,
      stdio: 'pipe',
      precompile: { exclude: this.#options.exclude },
    });
    let canFork = false;
    try {
      // Asked before loading anything, so that little time is lost where forking is not possible at all.
      const bare = await made.ready();
      if (bare.launch === 'spawn') throw new Error(bare.reason);
      canFork = true;
      made.warm(runtimeTarget('loadVitest'), distPath);
      if (start) made.warm(runtimeTarget('setUpEnvironment'), serialize(start));
      const { reason } = await made.ready();
      if (reason && this.#options.verbose)
        this.#print(`Each file repeats a part of the template's work. ${reason.replace(/ To fork every step.*/, '')}`);
      if (preloads.length > 0) void loadPackages(made, preloads).catch(() => {});
      return made;
    } catch (error) {
      if (start && canFork)
        this.#print(`Each file sets up ${start.context.environment.name} for itself. ${messageOf(error)}`);
      else this.#obstacle = messageOf(error);
      await made.close();
      return undefined;
    }
  }

  /** The URLs that Node would load for the packages in `preload`. */
  async #resolvePreloads(viteEnvironment: string): Promise<string[]> {
    const { project } = this.#vitestOptions;
    const resolve = async (name: string): Promise<string> => {
      const found = await project.vite.environments[viteEnvironment]?.pluginContainer.resolveId(name);
      const path = found?.id.replace(/\?.*/, '');
      if (path && isAbsolute(path)) return pathToFileURL(path).href;
      throw invalidOption(`warmforkPool() cannot preload "${name}": it cannot be found from ${project.config.root}.`);
    };
    return Promise.all((this.#options.preload ?? []).map(resolve));
  }
}

/**
 * A package's dependencies are known only once it runs. So a throwaway process loads the packages, and reports its
 * modules for the template to compile.
 */
async function loadPackages(source: Template, urls: string[]): Promise<void> {
  const socket = await source
    .fork()
    .sendArg(urls)
    .run(runtimeTarget('loadPackages'), { onOutput() {} });
  socket.destroy();
}
