import type { Ancestry, RemoteStart } from '../../../worker-runtime/shared/protocol/bodies.js';
import { invalidOption } from '../../support/errors.js';
import { checkOptions, oneOf, type Rules } from '../../support/options/check-options.js';
import { findBase, type PublicFunction } from '../base.js';
import { ancestryOfNewTemplate } from '../recursion.js';
import { definedVariables, isText, TEMPLATE_RULES } from '../template-options.js';
import type { ReloadOptions, TemplateOptions } from '../template-options.js';

type Command = readonly string[];

/** A `Command` that has been checked, and so has a program. */
export type Argv = readonly [program: string, ...args: string[]];

/** How remote workers are reached and started. */
export interface RemoteOptions extends Pick<TemplateOptions, 'readyTimeoutMs' | 'stdio'> {
  /** A program and its arguments, to which Node's command line is appended. A function is called once per worker. */
  command: Command | (() => Command | Promise<Command>);
  /** The path of Node on the remote side. Defaults to `node`. */
  execPath?: string;
  /** The remote working directory, from which modules resolve. Defaults to wherever the command starts Node. */
  cwd?: string;
  /** Variables to add to the remote environment. This process's own environment is not sent. */
  env?: Record<string, string | undefined>;
  /** Node flags for the remote workers. */
  execArgv?: readonly string[];
  /** Set if the command passes its arguments to a shell, so `execPath` needs quoting. Default: true for ssh, rsh. */
  shell?: boolean;
  /** The time between heartbeats. After four unanswered heartbeats the link counts as lost. Defaults to 2500. */
  heartbeatMs?: number;
}

export interface RemoteSettings {
  command: RemoteOptions['command'];
  execPath: string;
  shell: boolean | undefined;
  base: string;
  ancestry: Ancestry;
  stdio: RemoteOptions['stdio'];
  readyTimeoutMs: number;
  start: RemoteStart;
}

export const COMMAND = "an array of a program and its arguments, such as ['ssh', 'host']";

export function isCommand(value: unknown): value is Argv {
  return Array.isArray(value) && value.every(isText) && Boolean(value[0]);
}

const { execPath, env, execArgv, readyTimeoutMs, stdio } = TEMPLATE_RULES;

export const REMOTE_RULES: Rules<RemoteOptions> = {
  command: {
    accepts: (value) => isCommand(value) || typeof value === 'function',
    expected: `${COMMAND}, or a function that gives one`,
  },
  // A path with a leading dash would be parsed as an option of the command.
  execPath: { ...execPath, accepts: (value) => execPath.accepts(value) && !(value as string).startsWith('-') },
  cwd: { accepts: (value) => isText(value) && value !== '', expected: 'a path at the far end' },
  env,
  execArgv,
  shell: oneOf(true, false),
  heartbeatMs: {
    accepts: (value) => typeof value === 'number' && value > 0,
    expected: 'a number of milliseconds above 0, or Infinity for no heartbeat',
  },
  readyTimeoutMs,
  stdio,
};

export function resolveRemoteOptions(options: Partial<RemoteOptions>, caller: PublicFunction): RemoteSettings {
  const { command, cwd, shell, heartbeatMs = 2500 } = options;
  if (!command) throw invalidOption(`remote() needs \`command\`: ${COMMAND}.`);
  return {
    command: typeof command === 'function' ? command : [...command],
    execPath: options.execPath ?? 'node',
    shell,
    ancestry: ancestryOfNewTemplate(caller),
    stdio: options.stdio,
    base: findBase(undefined, caller, process.cwd()),
    readyTimeoutMs: options.readyTimeoutMs ?? 60_000,
    start: { env: definedVariables(options.env ?? {}), execArgv: [...(options.execArgv ?? [])], cwd, heartbeatMs },
  };
}

export function changeRemoteSettings(settings: RemoteSettings, changes: ReloadOptions): RemoteSettings {
  const rules = { env, cwd: REMOTE_RULES.cwd };
  const given = checkOptions<Pick<RemoteOptions, 'env' | 'cwd'>>(changes, rules, "A remote pool's reload()");
  const { start } = settings;
  const changed = { env: definedVariables(given.env ?? start.env), cwd: given.cwd ?? start.cwd };
  return { ...settings, start: { ...start, ...changed } };
}
