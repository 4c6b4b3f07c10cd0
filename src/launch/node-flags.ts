// Some of the parent's flags would make a worker run the parent's code, or fight it for a port.

const DROPPED =
  /^(-e|-p|-pe|-i|-c|-|--(eval|print|interactive|check|run|input-type|debug-port)|--(inspect|watch|test|experimental-test)(-.*)?)$/;

/** Node takes everything up to the script for flags, so a word that is no flag is the value of the one before it. */
export function inheritableFlags(execArgv: readonly string[]): string[] {
  const kept: string[] = [];
  let isDropping = false;
  for (const word of execArgv) {
    if (word.startsWith('-')) isDropping = DROPPED.test(word.replace(/=.*/s, '').replaceAll('_', '-'));
    if (!isDropping) kept.push(word);
  }
  return kept;
}

/** Words are parted by spaces, except between double quotes. */
function wordsIn(nodeOptions: string): string[] {
  return nodeOptions.match(/(?:"(?:\\.|[^"\\])*"|[^ ])+/gs) ?? [];
}

export function inheritableNodeOptions(nodeOptions: string): string {
  const words = wordsIn(nodeOptions);
  const kept = inheritableFlags(words);
  return kept.length === words.length ? nodeOptions : kept.join(' ');
}

const NODES_HELPERS = 4;

/**
 * Node gives V8 four helper threads whatever the machine. Where they outnumber the cores, each worker's compiler takes
 * more of them than its job does. A flag of the user's wins, since this one goes first.
 */
export function helperThreadsFlag(cores: number, nodeOptions = ''): string[] {
  const helpers = Math.max(1, cores - 1);
  return helpers >= NODES_HELPERS || /--v8[-_]pool[-_]size/.test(nodeOptions) ? [] : [`--v8-pool-size=${helpers}`];
}

const TSX = /^tsx(\/esm)?$|[/\\]tsx[/\\]dist[/\\]/;

/** Whether tsx is preloaded, and no later `--import` may depend on its hooks being there at once. */
export function endsWithTsx(execArgv: readonly string[], nodeOptions = ''): boolean {
  const words = [...wordsIn(nodeOptions), ...execArgv].flatMap(
    (word) => /^(--[\w-]+)=(.*)$/s.exec(word)?.slice(1) ?? word,
  );
  const last = words.lastIndexOf('--import');
  return last >= 0 && TSX.test(words[last + 1]?.replaceAll('"', '') ?? '');
}
