// Puts one case's outcome into words.

/** Turns "step 2, warm('./a.js'), left a thread that …" into "a thread". Details may hold pids and paths. */
export function summarize({ verdict, reason = '' }) {
  if (verdict !== 'precompiled' && verdict !== 'spawn') return '';
  return /\bleft (.+?) (?:that|\(|on |in )/.exec(reason)?.[1] ?? 'not safe to fork';
}

export function printOutcome(outcome, isVerbose) {
  const { verdict, category, library, cautions, differences, reason, output } = outcome;
  const note = summarize(outcome) || (differences[0]?.split('\n')[0].slice(0, 120) ?? '');
  console.log(`${verdict.padEnd(15)}${category.padEnd(11)}${library.padEnd(36)}${note}`.trimEnd());
  if (!isVerbose) return;
  const details = [
    ...(reason ? [`reason: ${reason}`] : []),
    ...cautions.map(({ source, kind, message }) => `caution (${source}, ${kind}): ${message}`),
    ...differences.map((difference) => `difference: ${difference}`),
    ...(differences.length > 0 && output ? [`output: ${output.trim().slice(-1000)}`] : []),
  ];
  for (const detail of details) console.log(detail.replaceAll(/^/gm, '    '));
}
