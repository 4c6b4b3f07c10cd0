import { readdirSync, readFileSync } from 'node:fs';

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export const isHigherBetter = (metric) => metric.endsWith('PerSecond');

function readProc(pid, name) {
  try {
    return readFileSync(`/proc/${pid}/${name}`, 'latin1');
  } catch {
    return '';
  }
}

/** This process and all its descendants. */
export function processTree() {
  const parents = readdirSync('/proc')
    .filter((name) => /^\d+$/.test(name))
    .map((pid) => [Number(pid), Number(/\) \S (\d+)/.exec(readProc(pid, 'stat'))?.[1])]);
  const tree = [process.pid];
  for (const member of tree) tree.push(...parents.filter(([, parent]) => parent === member).map(([pid]) => pid));
  return tree;
}

/** Proportional set size: a page that n processes share counts 1/n for each. */
export function treeMemoryMb(...exceptPids) {
  const kilobytes = processTree()
    .filter((pid) => !exceptPids.includes(pid))
    .map((pid) => Number(/^Pss: +(\d+)/m.exec(readProc(pid, 'smaps_rollup'))?.[1] ?? 0));
  return kilobytes.reduce((sum, size) => sum + size) / 1024;
}

/** CPU time of the descendants of this process, all threads included. */
export function descendantsCpuMs() {
  const threads = processTree()
    .slice(1)
    .flatMap((pid) => readdirSync(`/proc/${pid}/task`).map((thread) => `${pid}/task/${thread}`));
  return threads.reduce((sum, thread) => sum + Number(readProc(thread, 'schedstat').split(' ')[0]) / 1e6, 0);
}

/** Linux reports CPU time in hundredths of a second. */
const MS_PER_TICK = 10;

/** CPU time of the descendants of this process, with those that have exited, whose time has passed to their parents. */
export function spentCpuMs(exceptPid) {
  const ticks = processTree()
    .filter((pid) => pid !== exceptPid)
    .flatMap((pid) => {
      const stat = readProc(pid, 'stat');
      const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
      const [own, ofExitedChildren] = [fields.slice(11, 13), fields.slice(13, 15)];
      return pid === process.pid ? ofExitedChildren : [...own, ...ofExitedChildren];
    });
  return MS_PER_TICK * ticks.reduce((sum, count) => sum + Number(count), 0);
}

/** CPU time of this process and its descendants. */
export function treeCpuMs() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000 + descendantsCpuMs();
}

export async function timeMs(action) {
  const startedAt = performance.now();
  await action();
  return performance.now() - startedAt;
}

/** Keeps `width` calls in flight for a time, and returns how many finished in a second. */
export async function ratePerSecond(width, durationMs, call) {
  let count = 0;
  let isOver = false;
  setTimeout(() => (isOver = true), durationMs);
  const lane = async () => {
    while (!isOver) await call(count++);
  };
  const elapsedMs = await timeMs(() => Promise.all(Array.from({ length: width }, lane)));
  return (1000 * count) / elapsedMs;
}

/** Cheap enough to use on every result. */
export function check(actual, expected) {
  if (actual !== expected) throw new Error(`Wrong result: ${actual} instead of ${expected}`);
}
