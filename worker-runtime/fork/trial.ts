// Forking leans on private parts of Node and V8. One throwaway child proves them on the running build.
// It stays in the template's process group, and so ends with it.
import { closeSync, readSync, stat, writeSync } from 'node:fs';
import { clearTimeout, setTimeout } from 'node:timers';
import type { Addon } from '../addon.js';
import type { ExitStatus, Obstacle } from '../protocol/messages.js';

type Fork = (own: number[], inChild: () => void, onExit: (status: ExitStatus) => void) => Promise<number | Obstacle>;

const DEADLINE_MS = 10_000;
const PASSED = 42;
const EMPTY_WASM = Uint8Array.of(0, 0x61, 0x73, 0x6d, 1, 0, 0, 0);

const { random } = Math;
const { WebAssembly } = globalThis as { WebAssembly?: { compile(bytes: Uint8Array): Promise<unknown> } };

function draw(): Float64Array {
  return Float64Array.of(random(), process.getBuiltinModule('node:vm').runInNewContext('Math.random()') as number);
}

async function exercise(report: number): Promise<void> {
  writeSync(report, draw());
  // These finish only if V8's helper threads, libuv's pool and the event loop all work.
  await Promise.all([WebAssembly?.compile(EMPTY_WASM), new Promise((resolve) => stat('/', resolve))]);
  // The user's `exit` listeners are not for this process.
  (process as unknown as { reallyExit(code: number): never }).reallyExit(PASSED);
}

function failure(what: string): Obstacle {
  return { problem: `A trial fork on Node ${process.version} ${what}.` };
}

/** Resolves to nothing if forking works. */
export async function runTrial(addon: Addon, fork: Fork): Promise<Obstacle | undefined> {
  const ends = addon.socketPair();
  try {
    let onExit!: (status: ExitStatus) => void;
    const exited = new Promise<ExitStatus>((resolve) => (onExit = resolve));
    const pid = await fork(ends, () => void exercise(ends[1]), onExit);
    if (typeof pid !== 'number') return pid;
    const ours = draw();
    const deadline = setTimeout(() => process.kill(pid, 'SIGKILL'), DEADLINE_MS);
    const { exitCode, signal } = await exited;
    clearTimeout(deadline);
    if (exitCode !== PASSED) return failure(`hung or crashed (${signal ?? `exit code ${exitCode}`})`);

    const theirs = new Float64Array(ours.length);
    readSync(ends[0], theirs);
    return ours.some((value, index) => value === theirs[index]) ? failure('repeated random numbers') : undefined;
  } finally {
    for (const end of ends) closeSync(end);
  }
}
