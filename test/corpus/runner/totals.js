// Counts the verdicts, and decides whether the run has passed.
const LEAST_FORKED_PERCENT = 80;

const withVerdict = (outcomes, wanted) => outcomes.filter(({ verdict }) => verdict === wanted);

export function describeTotals(outcomes) {
  const [fork, precompiled, spawn, wrong, broken] = ['fork', 'precompiled', 'spawn', 'wrong', 'broken'].map(
    (verdict) => withVerdict(outcomes, verdict).length,
  );
  return (
    `Of ${outcomes.length} libraries on Node ${process.versions.node}, ${fork} are forked whole, ${precompiled} are ` +
    `precompiled and ${spawn} are spawned, with the results of \`launch: 'spawn'\`. ${wrong} give other results` +
    (broken > 0 ? `, and ${broken} could not be tested.` : '.')
  );
}

export function findFailures(outcomes) {
  return ['wrong', 'spawn', 'broken'].flatMap((verdict) => {
    const libraries = withVerdict(outcomes, verdict).map(({ library }) => library);
    return libraries.length > 0 ? [`${verdict}: ${libraries.join(', ')}`] : [];
  });
}

export function findMissedTargets(outcomes) {
  const forked = withVerdict(outcomes, 'fork').length;
  const isEnough = forked * 100 >= outcomes.length * LEAST_FORKED_PERCENT;
  return isEnough ? [] : [`${forked} of ${outcomes.length} are forked whole, which is under ${LEAST_FORKED_PERCENT}%`];
}
