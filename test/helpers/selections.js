// The named subsets of the tests. A file is in a subset if its path contains one of the subset's entries.
import { readdirSync, readFileSync } from 'node:fs';

const ROOT = new URL('../../', import.meta.url);

/** The entries for some files of one folder, which are named in full but for `.test.js`. */
const filesIn = (folder, names) => names.split(' ').map((name) => `test/${folder}/${name}.test.js`);

/** The unit tests, the simulations and the main features. */
export const QUICK = [
  'test/bench/',
  'test/model/',
  'test/scheduler/',
  ...filesIn('scripts', 'lockfile selections'),
  'test/support/',
  '-simulation.test.js',
  ...filesIn('channel', 'frames ring'),
  ...filesIn('flow', 'queue task'),
  ...filesIn('launch', 'cpu-use'),
  ...filesIn('loader', 'exports-and-paths'),
  ...filesIn('pool', 'api drain job-events map parent-calls rpc stream'),
  ...filesIn('template', 'steps'),
  ...filesIn('values', 'codec errors'),
  ...filesIn('worker', 'memory-gauge'),
];

/** The tests that depend on Node's private parts, or on details that change between its releases. */
export const INSIDES = [
  'test/fork/',
  'test/loader/',
  'test/precompile/',
  ...filesIn('buffers', 'shared-buffers'),
  ...filesIn('builtins', 'mocks node-internals unchanged-node'),
  ...filesIn('channel', 'ring-memory young-garbage'),
  ...filesIn('cluster', 'replacement stop'),
  ...filesIn('launch', 'cpu-use fallback parent-flags permissions start-failure-causes'),
  ...filesIn('limits', 'memory'),
  ...filesIn('pool', 'crashes'),
  ...filesIn('process', 'code-cache execve groups-and-signals orphans pending-writes program-exit stop-signals'),
  ...filesIn('template', 'copies handles run steps'),
  ...filesIn('values', 'codec errors'),
  ...filesIn('vitest', 'precompiled-packages'),
  ...filesIn('worker', 'garbage-limit max-memory-fallback optimized-code'),
];

/** Together they call every function of the addon. They are run under the sanitizers. */
export const ADDON = [
  ...filesIn('buffers', 'shared-buffers'),
  ...filesIn('builtins', 'unchanged-node'),
  ...filesIn('channel', 'ring'),
  ...filesIn('fork', 'cautions hazards heap-layout open-files ordinary-process repairs step-effects'),
  ...filesIn('limits', 'cpu memory'),
  ...filesIn('pool', 'crashes'),
  ...filesIn('precompile', 'precompiled-workers'),
  ...filesIn('process', 'execve groups-and-signals terminal'),
  ...filesIn('template', 'handles'),
  ...filesIn('worker', 'garbage-limit'),
];

/** The tests that depend most on the addon. They are run on arm64, and with an old glibc. */
export const FORKING = [
  ...filesIn('buffers', 'shared-buffers'),
  ...filesIn('fork', 'hazards heap-layout ordinary-process step-effects'),
  ...filesIn('launch', 'parent-flags'),
  ...filesIn('pool', 'crashes'),
  ...filesIn('process', 'orphans program-exit'),
  ...filesIn('template', 'copies handles'),
];

/** The core tests, which are run under Wine. */
export const WINDOWS = [
  ...filesIn('flow', 'pipeline pipeline-failures task'),
  ...filesIn('pool', 'api calls drain job-events lifecycle map parent-calls rpc stream'),
  ...filesIn('values', 'serializers'),
];

/** The files that take longest, in that order. If one of them started late, it would end the run alone on one core. */
export const SLOWEST = [
  ...filesIn('pool', 'crash-table'),
  ...filesIn('vitest', 'precompiled-packages'),
  ...filesIn('package', 'install'),
  ...filesIn('fork', 'hazards'),
  ...filesIn('vitest', 'environments features test-process'),
  ...filesIn('soak', 'soak'),
  ...filesIn('bullmq', 'faults'),
  ...filesIn('pool', 'abort-and-timeout crashes'),
];

export function slowestFirst(paths) {
  const slow = SLOWEST.flatMap((entry) => paths.filter((path) => path.includes(entry)));
  return [...new Set([...slow, ...paths])];
}

/** Returns the paths, from the project's root, that contain any of the entries. No entries means every test file. */
export function findTestFiles(entries = []) {
  const paths = readdirSync(new URL('test/', ROOT))
    .flatMap((folder) => readdirSync(new URL(`test/${folder}/`, ROOT)).map((name) => `test/${folder}/${name}`))
    .filter((path) => path.endsWith('.test.js'))
    .toSorted();
  // Otherwise a renamed file would drop out of its subsets in silence.
  const unmatched = entries.filter((entry) => !paths.some((path) => path.includes(entry)));
  if (unmatched.length > 0) throw new Error(`No test file matches ${unmatched.join(' or ')}.`);
  return paths.filter((path) => entries.length === 0 || entries.some((entry) => path.includes(entry)));
}

/** Whether a test file may use the packages of test/tools. */
export function needsTestTools(path) {
  return /helpers\/(bundle|project|vitest)\.js|test\/tools/.test(readFileSync(new URL(path, ROOT), 'utf8'));
}
