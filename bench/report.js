// From samples to compared rows, and from those to tables.
import { isHigherBetter, median } from './tools.js';

const UNITS = { Ms: 'ms', Us: 'µs', Mb: 'MB', PerSecond: '/s', Percent: '% CPU' };

export const figure = (caseName, metric, ...contenders) => ({ caseName, metric, contenders });

function summarize(values) {
  const middle = median(values);
  const spread =
    values.length < 2 || middle === 0 ? undefined : (Math.max(...values) - Math.min(...values)) / middle / 2;
  return { median: middle, spread };
}

function bestOf(samples, { caseName, metric, contenders }) {
  const found = contenders.flatMap((name) => {
    const values = samples[caseName]?.[name]?.[metric];
    return values ? [{ name, metric, ...summarize(values) }] : [];
  });
  return found.toSorted((a, b) => (a.median - b.median) * (isHigherBetter(metric) ? -1 : 1))[0];
}

/** Counts of failures are shown without a ratio, since they may be 0. */
function leadOf(ours, theirs) {
  if (!theirs || ours.metric.endsWith('Count')) return undefined;
  return isHigherBetter(ours.metric) ? ours.median / theirs.median : theirs.median / ours.median;
}

/** Rows whose cases did not run are left out. `lead` is how many times better ours is; under 1 it is a loss. */
export function compare(rows, samples) {
  return rows.flatMap(({ title, headline, ...wanted }) => {
    const [ours, spawn, theirs] = [wanted.ours, wanted.spawn, wanted.theirs].map((one) => one && bestOf(samples, one));
    if (!ours) return [];
    return [{ title, ours, spawn, theirs, lead: leadOf(ours, theirs), headline }];
  });
}

const rounded = (value) => value.toLocaleString('en', { maximumSignificantDigits: 3 });

export const times = (ratio) => (ratio === undefined ? '' : `${rounded(ratio)}×`);

export function amount({ metric, median }) {
  if (metric.endsWith('Count')) return median.toLocaleString('en');
  const [, unit] = Object.entries(UNITS).find(([ending]) => metric.endsWith(ending));
  return `${rounded(median)} ${unit}`.replace(' /', '/');
}

function withSpread(found) {
  if (!found) return '';
  return found.spread === undefined ? amount(found) : `${amount(found)} ±${Math.round(100 * found.spread)}%`;
}

function markdownTable(all) {
  const lines = all.map((line) => line.filter((_, column) => all.slice(1).some((other) => other[column] !== '')));
  const widths = lines[0].map((_, column) => Math.max(3, ...lines.map((line) => line[column].length)));
  return [lines[0], widths.map((width) => '-'.repeat(width)), ...lines.slice(1)]
    .map((line) => `| ${line.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`)
    .join('\n');
}

export function comparisonTable(rows) {
  return markdownTable([
    ['Work', 'warmfork', 'Compared with', 'Its figure', 'Lead', 'Spawn launcher'],
    ...rows.map(({ title, ours, spawn, theirs, lead }) => [
      title,
      withSpread(ours),
      theirs?.name ?? '',
      withSpread(theirs),
      times(lead),
      withSpread(spawn),
    ]),
  ]);
}

/** Every contender's own figures, for each case in which peers ran. */
export function detailTables(samples) {
  return Object.entries(samples)
    .filter(([, ofCase]) => Object.keys(ofCase).length > 2)
    .map(([caseName, ofCase]) => {
      const metrics = Object.keys(Object.values(ofCase)[0]);
      const lines = Object.entries(ofCase).map(([name, values]) => [
        name,
        ...metrics.map((metric) => withSpread({ metric, ...summarize(values[metric]) })),
      ]);
      return markdownTable([[caseName, ...metrics], ...lines]);
    })
    .join('\n\n');
}
