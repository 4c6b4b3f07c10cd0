// Chooses Node's flags for child processes. Flags such as `--eval` and `--inspect` are not inherited, because they
// would make a worker run the parent's code or compete for the parent's port.

const DROPPED =
  /^(-e|-p|-pe|-i|-c|-|--(eval|print|interactive|check|run|input-type|debug-port)|--(inspect|watch|test|experimental-test)(-.*)?)$/;

/** Node's flags end at the script name, so any word in `execArgv` without a dash is the value of the preceding flag. */
export function inheritableFlags(execArgv: readonly string[]): string[] {
  const kept: string[] = [];
  let isDropping = false;
  for (const word of execArgv) {
    if (word.startsWith('-')) isDropping = DROPPED.test(word.replace(/=.*/s, '').replaceAll('_', '-'));
    if (!isDropping) kept.push(word);
  }
  return kept;
}

/** Splits NODE_OPTIONS at spaces, except inside double quotes. */
function wordsIn(nodeOptions: string): string[] {
  return nodeOptions.match(/(?:"(?:\\.|[^"\\])*"|[^ ])+/gs) ?? [];
}

export function inheritableNodeOptions(nodeOptions: string): string {
  const words = wordsIn(nodeOptions);
  const kept = inheritableFlags(words);
  return kept.length === words.length ? nodeOptions : kept.join(' ');
}

const DEFAULT_HELPERS = 4;

/**
 * Node gives V8 four helper threads on any machine. With fewer cores than that, background compilation takes more CPU
 * than the jobs do. This flag comes first on the command line, so a user's own `--v8-pool-size` overrides it.
 */
export function helperThreadsFlag(cores: number, nodeOptions = ''): string[] {
  const helpers = Math.max(1, cores - 1);
  return helpers >= DEFAULT_HELPERS || /--v8[-_]pool[-_]size/.test(nodeOptions) ? [] : [`--v8-pool-size=${helpers}`];
}

const TSX = /^tsx(\/esm)?$|[/\\]tsx[/\\]dist[/\\]/;

/** Whether tsx is the last `--import`. A later `--import` might need tsx's hooks to be installed already. */
export function endsWithTsx(execArgv: readonly string[], nodeOptions = ''): boolean {
  const words = [...wordsIn(nodeOptions), ...execArgv].flatMap(
    (word) => /^(--[\w-]+)=(.*)$/s.exec(word)?.slice(1) ?? word,
  );
  const last = words.lastIndexOf('--import');
  return last >= 0 && TSX.test(words[last + 1]?.replaceAll('"', '') ?? '');
}

/** Yarn PnP adds this loader to NODE_OPTIONS in a project that has ES modules. */
export const hasYarnLoader = (nodeOptions = ''): boolean => nodeOptions.includes('/.pnp.loader.mjs');
