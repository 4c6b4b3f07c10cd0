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

export function inheritableNodeOptions(nodeOptions: string): string {
  // Words are parted by spaces, except between double quotes.
  const words = nodeOptions.match(/(?:"(?:\\.|[^"\\])*"|[^ ])+/gs) ?? [];
  const kept = inheritableFlags(words);
  return kept.length === words.length ? nodeOptions : kept.join(' ');
}
