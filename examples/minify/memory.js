import { readFileSync } from 'node:fs';

/**
 * Megabytes that the processes hold together. `resident` counts a shared page once for each process, and
 * `proportional` once in all. Returns nothing where /proc does not say.
 */
export function memoryOf(pids) {
  try {
    const reports = pids.map((pid) => readFileSync(`/proc/${pid}/smaps_rollup`, 'latin1'));
    const total = (field) =>
      reports.reduce((sum, text) => sum + Number(text.match(`\n${field}: +(\\d+)`)[1]) / 1024, 0);
    return { resident: total('Rss'), proportional: total('Pss') };
  } catch {
    return undefined;
  }
}
