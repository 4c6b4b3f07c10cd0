// Gives each test pools and templates that are cleaned up after it, and fails it if anything is left.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { existsSync, mkdtempSync, readFileSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { remote, rpc, run, template } from 'warmfork';
import { describeProcess, descriptorCount, IS_WINDOWS, startedProcesses, until } from './processes.js';
import { libraryWithoutAddon, startProgram, watch } from './program.js';

export const ROOT = fileURLToPath(new URL('../../', import.meta.url));
export const FIXTURES = join(ROOT, 'test', 'fixtures', '/');

const hasAddon = !IS_WINDOWS && existsSync(join(ROOT, 'dist', 'native', `linux-${process.arch}.node`));
if (!hasAddon && !IS_WINDOWS && process.env.CI) throw new Error('The addon was not built, and CI must test forking.');
export const needsAddon = { skip: !hasAddon && 'the addon was not built: install a C compiler' };

/**
 * Template options that keep Node's report of a crash out of the test's output. Reopening a worker's descriptor 2 is not
 * safe: another thread can take the number meanwhile, and libuv aborts when that thread closes it.
 */
export const QUIET = { stdio: 'pipe' };

// libuv opens a spare descriptor with the first stream, and keeps it.
process.stderr.write('');

function createKit(t, launch, { flags = [], isRemote = false }) {
  const cleanups = [];
  const kit = {
    t,
    launch,
    isRemote,
    flags,
    /** What pools reported to `onError`, unless the test gave its own. */
    errors: [],
    warnings: [],
    template(options) {
      const execArgv = [...flags, ...(options?.execArgv ?? [])];
      const made = isRemote
        ? remote({ command: ['env'], execPath: process.execPath, cwd: FIXTURES, ...options })
        : template({ launch, base: FIXTURES, ...options, execArgv });
      cleanups.push(() => made.close());
      return made;
    },
    run(from, target, options) {
      const pool = run(from, target, { onError: (error) => kit.errors.push(error), ...options });
      cleanups.push(() => pool.destroy());
      return pool;
    },
    rpc(from, target, options) {
      const made = rpc(from, target, { onError: (error) => kit.errors.push(error), ...options });
      cleanups.push(() => made.destroy());
      return made;
    },
    /** A copy that is closed after the test. */
    fork(source) {
      const copy = source.fork();
      cleanups.push(() => copy.close());
      return copy;
    },
    /** A pool over an export of fixtures/jobs.js. */
    pool(name, options, templateOptions) {
      return kit.run(kit.template(templateOptions).require('./jobs.js'), `./jobs.js#${name}`, options);
    },
    folder() {
      const folder = realpathSync(mkdtempSync(join(tmpdir(), 'warmfork-')));
      cleanups.push(() => rmSync(folder, { recursive: true, force: true }));
      return folder;
    },
    /** A file for processes to append lines to. */
    log() {
      const path = join(kit.folder(), 'log');
      return { path, lines: () => (existsSync(path) ? readFileSync(path, 'utf8').split('\n').slice(0, -1) : []) };
    },
    program(source, options) {
      const program = startProgram(source, { launch, folder: kit.folder(), ...options });
      cleanups.push(() => program.end());
      return program;
    },
    /** Runs this Node with the arguments. */
    node(args, { env, ...options } = {}) {
      const stdio = ['ignore', 'pipe', 'pipe'];
      const program = watch(spawn(process.execPath, args, { stdio, env: { ...process.env, ...env }, ...options }));
      cleanups.push(() => program.end());
      return program;
    },
    example: (path, args = [], env = {}) => kit.node([join(ROOT, 'examples', path), ...args], { env }),
    /** The `warmfork` command. */
    command: (args, options) => kit.node([join(ROOT, 'dist/bundle/cli.js'), ...args], { cwd: FIXTURES, ...options }),
    after: (cleanup) => void cleanups.push(cleanup),
  };
  t.mock.method(process, 'emitWarning', (warning) => kit.warnings.push(warning.message ?? warning));
  return { kit, cleanups };
}

async function assertNothingLeft(t, descriptorsBefore) {
  try {
    await until(() => startedProcesses().length === 0, 'every process to end', 5000);
  } catch (error) {
    // As a diagnostic, because the report of a test that has timed out leaves this error out.
    for (const pid of startedProcesses()) t.diagnostic(`Left over: ${describeProcess(pid)}`);
    for (const pid of startedProcesses()) process.kill(pid, 'SIGKILL');
    throw error;
  }
  if (IS_WINDOWS) return;
  await until(() => descriptorCount() <= descriptorsBefore, `no more than ${descriptorsBefore} descriptors`, 5000);
}

function define(name, launch, options, body, variant = {}) {
  void test(name, { timeout: 240_000, ...options }, async (t) => {
    const descriptors = IS_WINDOWS ? undefined : descriptorCount();
    const { kit, cleanups } = createKit(t, launch, variant);
    t.after(async () => {
      // One that fails must not skip the others, or what they would have ended keeps the file running for ever.
      const failures = [];
      // Each is dropped as it runs, so that a later one can wait for what it held to be collected.
      while (cleanups.length > 0)
        await Promise.resolve()
          .then(cleanups.pop())
          .catch((error) => failures.push(error));
      await assertNothingLeft(t, descriptors);
      if (failures.length > 0) throw failures[0];
    });
    // An idle pool does not keep a program alive, and a test may be waiting for one of its events.
    const anchor = setInterval(() => {}, 1e6);
    cleanups.unshift(() => clearInterval(anchor));
    await body(kit);
  });
}

export function testOnce(name, body, options) {
  define(name, 'auto', options, body);
}

export function testForked(name, body, options) {
  define(name, 'fork', { ...needsAddon, ...options }, body);
}

export function testBoth(name, body, options) {
  testForked(`${name} [fork]`, body, options?.skip ? options : { ...options, ...needsAddon });
  define(`${name} [spawn]`, 'spawn', options, body);
}

export function testPrecompiled(name, body, options) {
  define(`${name} [precompiled]`, 'precompiled', options?.skip ? options : { ...options, ...needsAddon }, body);
}

/** For guarantees, and for whatever depends on how a process came to be. */
export function testEveryLauncher(name, body, options) {
  testBoth(name, body, options);
  testPrecompiled(name, body, options);
}

/** Also as without the addon: the parent spawns the workers, and frames travel on the socket. */
export function testEveryLocalWire(name, body, options) {
  testEveryLauncher(name, body, options);
  define(`${name} [socket]`, 'spawn', options, body, { flags: ['--no-addons'] });
}

/** Also as it is where no addon fits, and a thread stands in for the kernel. */
export function testWithAndWithoutAddon(name, body) {
  testEveryLauncher(name, (kit) => body(kit, {}));
  testOnce(`${name} [no addon]`, (kit) => body(kit, { library: libraryWithoutAddon(kit.folder()) }));
}

/** At the far end of a link, which leads through `env` unless the test gives a command. */
export function testRemote(name, body, options) {
  define(`${name} [remote]`, 'spawn', IS_WINDOWS ? { skip: 'it needs `env`' } : options, body, { isRemote: true });
}

export function testEveryWire(name, body, options) {
  testEveryLocalWire(name, body, options);
  testRemote(name, body, options);
}

/** Resolves to what the promise rejected with. */
export function rejection(promise) {
  return promise.then(
    (value) => assert.fail(`Expected a rejection, but got ${JSON.stringify(value)}`),
    (error) => error,
  );
}

export const range = (length) => Array.from({ length }, (_, index) => index);
