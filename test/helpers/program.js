// Runs source text as a program of its own, for tests of how a whole program starts and ends.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, cpSync, existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { until } from './processes.js';

const LIBRARY = new URL('../../dist/bundle/index.js', import.meta.url).href;
const FIXTURES = new URL('../fixtures/', import.meta.url).href;

/** The source sees warmfork's functions, and `jobs(options)`: a template with fixtures/jobs.js under the test's launcher. */
export function withPrelude(source, launch, library = LIBRARY) {
  return `
    import { remote, rpc, run, template, trace } from ${JSON.stringify(library)};
    const jobs = (options) => template({ launch: '${launch}', base: '${FIXTURES}', ...options }).require('./jobs.js');
    ${source}
  `;
}

export function watch(child) {
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'])
    child[name]?.setEncoding('utf8').on('data', (text) => (output[name] += text));
  const closed = once(child, 'close').then(([code, signal]) => ({ code, signal, ...output }));
  return {
    child,
    /** Resolves once it, and everything that shares its output, has ended. */
    closed,
    /** Resolves to the match, once its stdout has one. */
    printed: (pattern) => until(() => pattern.exec(output.stdout), `output like ${pattern}`),
    /** Resolves to the first line of output, as JSON. */
    async report() {
      await until(() => output.stdout.includes('\n') || child.exitCode !== null, 'a line of output');
      if (!output.stdout.includes('\n')) throw new Error(`The program printed no line. ${(await closed).stderr}`);
      return JSON.parse(output.stdout.split('\n')[0]);
    },
    async end() {
      child.kill('SIGKILL');
      child.stdout?.destroy();
      child.stderr?.destroy();
      await closed;
    },
  };
}

/** `wrapper` is a command that takes Node's command line as its last arguments. */
export function startProgram(source, { launch, folder, library, flags = [], wrapper = [], ...spawnOptions }) {
  const file = join(folder, 'program.mjs');
  writeFileSync(file, withPrelude(source, launch, library));
  const [command, ...args] = [...wrapper, process.execPath, ...flags, file];
  return watch(spawn(command, args, { stdio: ['ignore', 'pipe', 'pipe'], ...spawnOptions }));
}

/** A copy of the built package that any user can read. Returns the value for the `library` option. */
export function portableLibrary(folder, filter = () => true) {
  const inRoot = (name) => fileURLToPath(new URL(`../../${name}`, import.meta.url));
  // The rest of dist is types, code caches, and hundreds of modules that are also in the bundle.
  const names = ['dist/bundle', 'dist/native', 'package.json', 'node_modules/heap-js'].filter((name) =>
    existsSync(inRoot(name)),
  );
  for (const name of names) cpSync(inRoot(name), join(folder, name), { recursive: true, filter });
  chmodSync(folder, 0o755);
  return pathToFileURL(join(folder, 'dist', 'bundle', 'index.js')).href;
}

/** The same, as it is where no addon fits. */
export function libraryWithoutAddon(folder) {
  return portableLibrary(folder, (path) => !path.endsWith('.node'));
}
