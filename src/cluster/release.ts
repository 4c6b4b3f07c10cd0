// Finds an application's files, and makes the template for them. Links are followed here and not by workers, so that a
// deploy which moves a link such as `current` takes effect at the reload, and not at the next crash.
import { existsSync } from 'node:fs';
import { basename, dirname, isAbsolute, join, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { PublicFunction } from '../launch/base.js';
import { LocalLauncher } from '../launch/local/local-launcher.js';
import { realPathOf } from '../launch/local/releases.js';
import { recordStep } from '../launch/steps.js';
import { resolveTemplateOptions } from '../launch/template-options.js';
import { invalidOption } from '../support/errors.js';
import { textOf } from '../support/options/target.js';
import { TemplateLease } from '../template/template-lease.js';
import type { ClusterOptions } from './options.js';

function toPath(location: string | URL): string {
  const text = textOf(location);
  return text.startsWith('file:') ? fileURLToPath(text) : text;
}

/** The working directory as the shell has it, with its links. `process.cwd()` has none left. */
function workingDirectory(): string {
  const { PWD } = process.env;
  return PWD && isAbsolute(PWD) && realPathOf(PWD) === process.cwd() ? PWD : process.cwd();
}

/** The last part need not exist, since Node adds the extension to `server`. */
const followLinks = (path: string): string =>
  realPathOf(path) ?? join(realPathOf(dirname(path)) ?? dirname(path), basename(path));

export class Release {
  /** These three keep their links. */
  readonly #cwd: string;
  readonly #main: string;
  readonly #preloads: readonly string[];
  readonly #options: ClusterOptions;
  readonly #caller: PublicFunction;

  constructor(application: string | URL, options: ClusterOptions, caller: PublicFunction) {
    const given = toPath(options.cwd ?? '.');
    this.#cwd = isAbsolute(given) ? given : resolveFrom(workingDirectory(), given);
    this.#main = resolveFrom(this.#cwd, toPath(application));
    this.#preloads = (options.preload ?? []).map(toPath);
    this.#options = options;
    this.#caller = caller;
  }

  get hasPreloads(): boolean {
    return this.#preloads.length > 0;
  }

  /** Starts a template for the files that the paths lead to now. */
  openTemplate(): TemplateLease {
    const cwd = realPathOf(this.#cwd);
    if (cwd === undefined) throw invalidOption(`The working directory ${this.#cwd} does not exist.`);
    const application = followLinks(this.#main);
    const modules = this.#preloads.map((name) => this.#findPreload(name));
    if (modules.includes(application)) {
      const problem = `${application} cannot be preloaded, because it has to be the main module of each worker.`;
      throw invalidOption(`${problem} Move what workers should share into a module that it imports, and preload that.`);
    }
    const options = { ...this.#options, cwd, base: join(cwd, sep), precompile: true };
    const settings = resolveTemplateOptions(options, this.#caller);
    settings.command.creator.application = application;
    const steps = modules.map((module) => recordStep({ kind: 'require', module }));
    return new TemplateLease(new LocalLauncher(settings, steps), []);
  }

  /** `data.js` is a file if there is one, as on any command line, and otherwise a package. */
  #findPreload(name: string): string {
    const path = resolveFrom(this.#cwd, name);
    return /^\.\.?[/\\]/.test(name) || existsSync(path) ? followLinks(path) : name;
  }
}

/** Keeps the links in `folder`, except that `..` leaves the folder that they lead to, as it does for the kernel. */
function resolveFrom(folder: string, path: string): string {
  return resolve(path.split(/[/\\]/).includes('..') ? (realPathOf(folder) ?? folder) : folder, path);
}
