// Counts the verdicts, and decides whether the run has passed.
const LEAST_RIGHT_PERCENT = 85;
const MOST_NEEDLESS_PERCENT = 10;

export function countOutcomes(outcomes) {
  const count = (test) => outcomes.filter(test).length;
  const withVerdict = (wanted) => count(({ verdict }) => verdict === wanted);
  const isSafe = ({ forks, differences }) => forks && differences.length === 0;
  return {
    all: outcomes.length,
    right: withVerdict('right'),
    caution: withVerdict('caution'),
    spawns: withVerdict('spawns'),
    wrong: withVerdict('silently wrong'),
    broken: withVerdict('broken'),
    forking: count(({ forks }) => forks),
    safe: count(isSafe),
    needless: count((outcome) => isSafe(outcome) && outcome.verdict === 'caution'),
  };
}

export function describeTotals({ all, right, caution, needless, spawns, wrong, broken }) {
  const [nodeMajor] = process.versions.node.split('.');
  return (
    `Of ${all} libraries on Node ${nodeMajor}, ${right} fork and behave as if spawned, ${caution} fork with a caution ` +
    `(${needless} of them showed no difference), ${spawns} are spawned instead, and ${wrong} are silently wrong` +
    (broken > 0 ? `; ${broken} could not be tested.` : '.')
  );
}

export function findFailures(outcomes) {
  return ['silently wrong', 'broken'].flatMap((verdict) => {
    const libraries = outcomes.filter((outcome) => outcome.verdict === verdict).map(({ library }) => library);
    return libraries.length > 0 ? [`${verdict}: ${libraries.join(', ')}`] : [];
  });
}

export function findMissedTargets(outcomes) {
  const { right, forking, needless, safe } = countOutcomes(outcomes);
  if (forking === 0) return ['no library was forked. Run with --verbose to see why.'];
  const missed = [];
  if (right * 100 < forking * LEAST_RIGHT_PERCENT) {
    missed.push(
      `${right} of the ${forking} that fork are right with no caution, which is under ${LEAST_RIGHT_PERCENT}%`,
    );
  }
  if (needless * 100 > safe * MOST_NEEDLESS_PERCENT) {
    missed.push(`${needless} of the ${safe} that are safe have a caution, which is over ${MOST_NEEDLESS_PERCENT}%`);
  }
  return missed;
}
