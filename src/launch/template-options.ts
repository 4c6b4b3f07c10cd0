import { availableParallelism } from 'node:os';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Launch, NodeCommand } from '../../worker-runtime/shared/protocol/bodies.js';
import { isBunOrDeno } from '../../worker-runtime/shared/system/platform.js';
import { invalidOption } from '../support/errors.js';
import { isRecord } from '../support/inspect-values.js';
import { oneOf, timeLimit, type Rule, type Rules } from '../support/options/check-options.js';
import { isUrl, textOf, toSpecifier } from '../support/options/target.js';
import { findBase, resolveBase, type PublicFunction } from './base.js';
import { chooseExecutable } from './executable.js';
import { helperThreadsFlag, inheritableFlags, inheritableNodeOptions } from './node-flags.js';
import { refuseMissingPermissions } from './permissions.js';
import { ancestryOfNewTemplate } from './recursion.js';

type Stdio = 'inherit' | 'lines' | 'pipe';

/** How a template and its workers are started. */
export interface TemplateOptions {
  /**
   * How workers are started. `'fork'` copies the template after its steps. `'precompiled'` copies a process that has
   * compiled the steps' modules, and each worker runs the steps. `'spawn'` starts a new Node process for each worker.
   * `'auto'`, the default, takes the first of these that gives the results of `'spawn'`.
   */
  launch?: Launch | 'auto';
  /**
   * Makes the template compile the modules that its workers load, for later workers, also if it forks every step.
   * `exclude` names packages to leave out. Precompiled workers get this without asking.
   */
  precompile?: boolean | { exclude?: readonly string[] };
  /** The file or folder to resolve modules from. Defaults to the calling file. In a library, use `import.meta.url`. */
  base?: string | URL;
  /** The working directory. Defaults to the parent's. */
  cwd?: string | URL;
  /** The complete environment, which replaces the parent's. Defaults to the parent's. */
  env?: Record<string, string | undefined>;
  /** Node flags. Defaults to the parent's, except for flags that would break a worker, such as `--inspect`. */
  execArgv?: readonly string[];
  /** What steps and jobs find in `process.argv`, from index 2. Defaults to nothing. */
  argv?: readonly string[];
  /** The Node executable. Defaults to the parent's, and is required under Bun, Deno or in a single executable. */
  execPath?: string;
  /**
   * `'inherit'` lets workers write directly to this process's stdout and stderr. `'lines'` forwards their output in
   * whole lines, so that lines never interleave. `'pipe'` emits it as the pool's `stdout` and `stderr` events. By
   * default a pipe or a socket gets whole lines, and a terminal or a file is inherited.
   */
  stdio?: Stdio;
  /** How long a template or a worker may take to start. Defaults to 60000. */
  readyTimeoutMs?: number;
  /** Forks in spite of each caution whose `source` is listed, or of all, with no warning. `ready()` still lists them. */
  silenceCautions?: readonly string[] | true;
}

/** The template options that `pool.reload()` can change. A change also applies to later reloads. */
export type ReloadOptions = Pick<TemplateOptions, 'env' | 'cwd' | 'base'>;

/** A link through which the program was started, with the real paths that it led to at first and at the last reload. */
export interface Release {
  link: string;
  first: string;
  current: string;
}

export interface TemplateSettings {
  launch: Launch | 'auto';
  /** Unset unless the option asks for it. */
  precompile: { exclude: string[] } | undefined;
  base: string;
  command: NodeCommand;
  /** If no `env` has been given, each reload takes the program's. */
  isEnvGiven: boolean;
  /** Set once a reload has followed a link to another release. */
  release?: Release;
  silenceCautions: string[] | true;
  stdio: Stdio | undefined;
  readyTimeoutMs: number;
}

export const isText = (value: unknown): boolean => typeof value === 'string' && !value.includes('\0');

export const texts: Rule = {
  accepts: (value) => Array.isArray(value) && value.every(isText),
  expected: 'an array of strings',
};

const location: Rule = {
  accepts: (value) => (isUrl(value) ? value.protocol === 'file:' : isText(value) && value !== ''),
  expected: 'a path or a file: URL',
};

export const TEMPLATE_RULES: Rules<TemplateOptions> = {
  launch: oneOf('auto', 'fork', 'precompiled', 'spawn'),
  precompile: {
    accepts: (value) =>
      typeof value === 'boolean' ||
      (isRecord(value) &&
        Object.entries(value).every(([name, list]) => name === 'exclude' && texts.accepts(list ?? []))),
    expected: 'a boolean, or `{ exclude }` with an array of package names',
  },
  base: location,
  cwd: location,
  env: { accepts: isRecord, expected: 'an object of environment variables' },
  execArgv: texts,
  argv: texts,
  execPath: { accepts: (value) => isText(value) && value !== '', expected: "the path of Node's executable" },
  stdio: oneOf('inherit', 'lines', 'pipe'),
  readyTimeoutMs: timeLimit,
  silenceCautions: {
    accepts: (value) => value === true || texts.accepts(value),
    expected: `${texts.expected}, or true`,
  },
};

export function definedVariables(given: Record<string, string | undefined>): Record<string, string> {
  const env: Record<string, string> = {};
  for (const [name, value] of Object.entries(given)) if (value !== undefined) env[name] = `${value}`;
  return env;
}

function environmentFrom(given: TemplateOptions['env']): Record<string, string> {
  const env = definedVariables(given ?? process.env);
  if (env.NODE_OPTIONS && env.NODE_OPTIONS === process.env.NODE_OPTIONS) {
    env.NODE_OPTIONS = inheritableNodeOptions(env.NODE_OPTIONS);
  }
  return env;
}

function resolveCwd(given: TemplateOptions['cwd']): string {
  if (isUrl(given)) return fileURLToPath(given.href);
  try {
    return resolve(given ?? '');
  } catch {
    throw invalidOption("This program's working directory no longer exists. Give an absolute `cwd`.");
  }
}

/** Captures the parent's working directory, environment and flags now, so that every worker gets the same values. */
export function resolveTemplateOptions(options: TemplateOptions, publicFunction: PublicFunction): TemplateSettings {
  const { precompile } = options;
  const cwd = resolveCwd(options.cwd);
  const execArgv = options.execArgv ? [...options.execArgv] : inheritableFlags(isBunOrDeno() ? [] : process.execArgv);
  const env = environmentFrom(options.env);
  const command: NodeCommand = {
    creator: { pid: process.pid, ancestry: ancestryOfNewTemplate(publicFunction) },
    execPath: chooseExecutable(options.execPath),
    execArgv,
    engineFlags: helperThreadsFlag(availableParallelism(), env.NODE_OPTIONS),
    argv: [...(options.argv ?? [])],
    cwd,
    env,
  };
  refuseMissingPermissions(command);
  return {
    launch: options.launch ?? 'auto',
    precompile: precompile ? { exclude: [...((precompile !== true && precompile.exclude) || [])] } : undefined,
    base: findBase(toSpecifier(options.base), publicFunction, cwd),
    command,
    isEnvGiven: options.env !== undefined,
    silenceCautions: options.silenceCautions === true || [...(options.silenceCautions ?? [])],
    stdio: options.stdio,
    readyTimeoutMs: options.readyTimeoutMs ?? 60_000,
  };
}

export function changeSettings(settings: TemplateSettings, { env, cwd, base }: ReloadOptions): TemplateSettings {
  const command = { ...settings.command };
  if (cwd !== undefined) command.cwd = resolveCwd(cwd);
  if (env !== undefined || !settings.isEnvGiven) {
    command.env = environmentFrom(env);
    command.engineFlags = helperThreadsFlag(availableParallelism(), command.env.NODE_OPTIONS);
  }
  const changed = { ...settings, command, isEnvGiven: settings.isEnvGiven || env !== undefined };
  return base === undefined ? changed : { ...changed, base: resolveBase(textOf(base)), release: undefined };
}
