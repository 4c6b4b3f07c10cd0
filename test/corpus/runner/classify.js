// Compares a case's run under `launch: 'auto'` with its run under `launch: 'spawn'`.
import { inspect, isDeepStrictEqual } from 'node:util';

const show = (value) => inspect(value, { breakLength: Infinity, depth: 4, maxStringLength: 200 });

function findRepeats(results) {
  const values = results.flatMap(({ unique = [] }) => [...new Set(unique)]);
  const repeated = new Set(values.filter((value, index) => values.indexOf(value) !== index));
  return [...repeated].map((value) => `more than one worker gave ${show(value)}`);
}

function findMismatches(results, expected = {}) {
  return results.flatMap(({ same = {} }, index) =>
    Object.keys({ ...expected, ...same })
      .filter((key) => !isDeepStrictEqual(same[key], expected[key]))
      .map((key) => `in worker ${index + 1}, ${key} is ${show(same[key])} and not ${show(expected[key])}`),
  );
}

function findDifferences({ error, results }, expected) {
  return error ? [error] : [...findMismatches(results, expected), ...findRepeats(results)];
}

/** Reasons why the spawned run cannot serve as the standard. */
function findFaultsOfCase(spawned) {
  if (spawned.error) return [spawned.error];
  const isEmpty = (result) => Object.keys(result?.same ?? {}).length === 0 && !result?.unique?.length;
  if (spawned.results.some(isEmpty)) return ['the case returned neither `same` nor `unique`'];
  const { same = {} } = spawned.results[0];
  const failedChecks = Object.keys(same).filter((key) => same[key] === false || same[key] === undefined);
  return [...failedChecks.map((key) => `${key} is ${same[key]}`), ...findDifferences(spawned, same)];
}

/** Returns `{ verdict, differences, cautions, reason?, output }`. README.md defines the verdicts. */
export function classify(spawned, auto) {
  const faults = findFaultsOfCase(spawned);
  if (faults.length > 0) return { verdict: 'broken', differences: faults, cautions: [], output: spawned.output };
  const { launch, reason, cautions = [] } = auto.ready ?? {};
  const differences = findDifferences(auto, spawned.results[0].same);
  return { verdict: differences.length > 0 ? 'wrong' : launch, differences, cautions, reason, output: auto.output };
}
