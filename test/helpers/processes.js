// Finds the processes that this test file started, however deep, by a mark in their environment.
import { randomUUID } from 'node:crypto';
import { subscribe } from 'node:diagnostics_channel';
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

export const MARK = `WARMFORK_TEST_${randomUUID().replaceAll('-', '')}`;
process.env[MARK] = '1';

export const IS_WINDOWS = process.platform === 'win32';

/** Windows has no /proc, so there only this process's own children are known. Every template and worker is one. */
const ownChildren = new Set();
if (IS_WINDOWS)
  subscribe('child_process', ({ process: child }) =>
    ownChildren.add(child.once('exit', () => ownChildren.delete(child))),
  );

function answersSignals(pid) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

function readProc(pid, name) {
  try {
    return readFileSync(`/proc/${pid}/${name}`, 'latin1');
  } catch {
    return '';
  }
}

export function statOf(pid) {
  const stat = readProc(pid, 'stat');
  const [state, ppid] = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  return stat ? { state, ppid: Number(ppid) } : undefined;
}

/** The command, and what its main thread waits for in the kernel. That tells a deadlock from an idle event loop. */
export function describeProcess(pid) {
  const command = readProc(pid, 'cmdline').replaceAll('\0', ' ').trim();
  return `${pid} ${JSON.stringify({ ...statOf(pid), waitsIn: readProc(pid, 'wchan'), command })}`;
}

/** A zombie that waits for an init process to reap it counts as dead. */
export function isAlive(pid) {
  return IS_WINDOWS ? answersSignals(pid) : !['Z', 'X', undefined].includes(statOf(pid)?.state);
}

const allPids = () => readdirSync('/proc').map(Number).filter(Boolean);

/** What ran before this process cannot descend from it. Reading about each of those would make every search slow. */
let olderPids = new Set(IS_WINDOWS ? [] : allPids());

/** Every living descendant, and every zombie child. */
export function startedProcesses() {
  if (IS_WINDOWS) return [...ownChildren].map(({ pid }) => pid).filter(Boolean);
  const pids = allPids();
  // A pid that has become free may be given to a descendant later.
  olderPids = new Set(pids.filter((pid) => olderPids.has(pid)));
  const isStarted = (pid) => readProc(pid, 'environ').includes(MARK) || statOf(pid)?.ppid === process.pid;
  return pids.filter((pid) => !olderPids.has(pid) && isStarted(pid));
}

function linkOf(path) {
  try {
    return readlinkSync(path);
  } catch {
    return undefined;
  }
}

/** Without the one that some builds' resolver opens at its first use, and keeps. */
export function descriptorCount(pid = 'self') {
  return readdirSync(`/proc/${pid}/fd`).filter((fd) => linkOf(`/proc/${pid}/fd/${fd}`) !== '/dev/urandom').length;
}

/** For states that no event announces. Resolves to what `check` returned. */
export async function until(check, what = String(check), limitMs = 60_000) {
  const giveUpAt = Date.now() + limitMs;
  for (;;) {
    const found = await check();
    if (found) return found;
    if (Date.now() > giveUpAt) throw new Error(`Gave up waiting for ${what}`);
    await sleep(5);
  }
}

export function untilDead(...pids) {
  return until(() => !pids.some(isAlive), `the end of ${pids.join(', ')}`);
}

export const nothingLeft = () => until(() => startedProcesses().length === 0, 'every process to end');

export function childrenOf(parent) {
  return startedProcesses().filter((pid) => statOf(pid)?.ppid === parent);
}

export const titleOf = (pid) => readProc(pid, 'cmdline');
