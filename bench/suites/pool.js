// The pool beside other pools.
import { createRequire } from 'node:module';
import { sampleOfDependencies } from '../../examples/minify/files.js';
import { CONTENDERS } from '../contenders/index.js';
import { figure } from '../report.js';

export const LIBRARIES = ['jest-worker', 'piscina', 'poolifier', 'tinypool', 'worker-farm', 'workerpool'];

const named = (test) => Object.keys(CONTENDERS).filter((name) => test(CONTENDERS[name]));
const THREADS = named(({ kind }) => kind === 'threads');
const PROCESSES = named(({ kind }) => kind === 'processes');
const PEERS = [...THREADS, ...PROCESSES];
const [BARE, FORK, SPAWN, AUTO] = ['child_process.fork', 'warmfork', 'warmfork spawn', 'warmfork auto'];
const LIMITED = 'warmfork 100 MB';
/** The peers that can replace a worker after a number of jobs. */
const RECYCLERS = ['worker-farm', 'tinypool threads', 'tinypool processes'];

/** What one process makes of the files that the batch minifies. */
function minifiedFiles(count) {
  const { job } = createRequire(import.meta.url)('../workloads/minify.cjs');
  const outcome = (path) => {
    try {
      return [[path, job(path)]];
    } catch {
      return [];
    }
  };
  return Object.fromEntries(sampleOfDependencies().slice(0, count).flatMap(outcome));
}

/** `settings` may be a function, if finding them takes time. In a slow case, peers that trail get one round only; in the slowest, all do. */
export function casesFor(isQuick) {
  const size = (full, quick) => (isQuick ? quick : full);
  const peers = size(PEERS, ['poolifier threads', 'worker-farm']);
  const all = [FORK, ...size([SPAWN], []), ...peers];
  const starts = (workloadName, workers, more) => ({
    [`start ${workloadName}`]: {
      scenario: 'start',
      settings: { workloadName, workers, pauseMs: 50, ...more },
      contenders: [...all, BARE],
      isSlow: workloadName !== 'nothing',
      runsOnce: workloadName === 'map',
    },
    [`burst ${workloadName}`]: { scenario: 'start', settings: { workloadName, workers }, contenders: size([FORK], []) },
  });
  const growth = (workers, queued) => ({
    scenario: 'growth',
    settings: { workers, queued, total: size(1e6, Math.max(queued, 2e4)) },
    contenders: size([FORK, AUTO], [FORK]),
    runsOnce: true,
  });
  const busy = (workloadName, contenders) => ({
    scenario: 'busy-memory',
    settings: { workloadName, workers: 8, durationMs: 30_000 },
    contenders: size(contenders, []),
    runsOnce: true,
  });
  let expected;
  const minifying = (more) => () => ({ expected: (expected ??= minifiedFiles(size(400, 10))), ...more });
  return {
    ...starts('nothing', size(16, 4)),
    ...starts('typescript', size(16, 2)),
    // The rest is long enough for V8 itself to collect in an idle worker, which it may do after 8 s.
    ...starts('map', size(16, 2), { churnMb: size(500, 20), restMs: size(15_000, 0) }),
    fresh: {
      scenario: 'fresh',
      settings: { durationMs: size(3000, 500) },
      contenders: all.filter((name) => CONTENDERS[name].canRecycle),
    },
    calls: { scenario: 'calls', settings: { durationMs: size(1000, 150) }, contenders: [AUTO, ...all] },
    'call burst': {
      scenario: 'call-burst',
      settings: { warmUpCalls: 10_000, calls: 50_000 },
      contenders: size([AUTO, FORK, ...peers], []),
      isSlow: true,
    },
    'large value': {
      scenario: 'large-value',
      settings: { bytes: 8 * 2 ** 20, durationMs: size(1000, 150) },
      contenders: size([FORK, 'piscina'], []),
    },
    steady: {
      scenario: 'steady',
      settings: { perSecond: 2000, durationMs: 3000 },
      contenders: size([FORK, 'piscina'], []),
    },
    batch: { scenario: 'batch', settings: minifying(), contenders: [AUTO, ...all], isSlow: true, repeats: size(2, 1) },
    recycling: {
      scenario: 'batch',
      settings: minifying({ maxJobs: 20, warmUpEvery: 5 }),
      contenders: size([FORK, ...RECYCLERS], []),
      isSlow: true,
    },
    'warm code': {
      scenario: 'warm-code',
      settings: minifying({ idleMs: 10_000, workers: 3 }),
      contenders: size([FORK, BARE], []),
    },
    'busy memory, lookups': busy('search', [FORK, SPAWN, LIMITED]),
    'busy memory, copies': busy('copy', [FORK, SPAWN]),
    'long job': {
      scenario: 'long-job',
      settings: { objects: size(1e7, 1e6), wasmCalls: size(5000, 500) },
      contenders: [FORK, BARE],
      repeats: size(3, 1),
    },
    mixed: { scenario: 'mixed', settings: { jobs: size(1000, 200) }, contenders: [AUTO, 'warmfork load 1'] },
    cold: { scenario: 'cold', settings: {}, contenders: [...all, BARE], repeats: size(5, 1) },
    'short program': {
      scenario: 'short-program',
      settings: { calls: 10_000 },
      contenders: [AUTO, FORK, 'worker-farm'],
      repeats: size(5, 1),
    },
    idle: { scenario: 'idle', settings: { durationMs: size(3000, 500) }, contenders: [FORK, ...size([SPAWN], [])] },
    'queue 10,000': growth(2, 1e4),
    'queue 1,000,000': growth(2, size(1e6, 5e4)),
    'workers 20': growth(20, 1e4),
    'workers 200': growth(size(200, 30), 1e4),
  };
}

/** Compares `ours` with the best of `against`. A `headline` row is also drawn in the chart. */
function row(title, caseName, metric, { ours = FORK, against = PEERS, headline } = {}) {
  const spawn = ours === FORK && !against.includes(SPAWN) ? figure(caseName, metric, SPAWN) : undefined;
  const theirs = figure(caseName, metric, ...against);
  return { title, ours: figure(caseName, metric, ours), spawn, theirs, headline };
}

function burstRow(title, workloadName) {
  const ours = figure(`burst ${workloadName}`, 'firstResultMs', FORK);
  return { title, ours, theirs: figure(`start ${workloadName}`, 'firstResultMs', ...PEERS) };
}

function growthRows(title, caseName) {
  return [FORK, AUTO].map((name) => ({
    title: name === AUTO ? `${title}, load: 'auto'` : title,
    ours: figure(caseName, 'callUs', name),
    theirs: figure('queue 10,000', 'callUs', name),
  }));
}

const loneCallRow = (title, caseName) => ({
  title,
  ours: figure(caseName, 'loneCallUs', FORK),
  theirs: figure('queue 10,000', 'loneCallUs', FORK),
});

export const ROWS = [
  row('First result, nothing loaded', 'start nothing', 'firstResultMs', { headline: true }),
  row('First result, TypeScript', 'start typescript', 'firstResultMs', { headline: true }),
  row('First result, 1M-entry Map', 'start map', 'firstResultMs', { headline: true }),
  burstRow('First result, nothing loaded, back to back', 'nothing'),
  burstRow('First result, TypeScript, back to back', 'typescript'),
  burstRow('First result, 1M-entry Map, back to back', 'map'),
  {
    title: 'All 16 of those, beside threads',
    ours: figure('burst map', 'allResultsMs', FORK),
    theirs: figure('start map', 'allResultsMs', ...THREADS),
  },
  row('First result, TypeScript, beside child_process', 'start typescript', 'firstResultMs', { against: [BARE] }),
  row('Memory, TypeScript', 'start typescript', 'memoryMb', { headline: true }),
  row('Memory, 1M-entry Map', 'start map', 'memoryMb', { headline: true }),
  row('Memory, 1M-entry Map, beside child_process', 'start map', 'memoryMb', { against: [BARE] }),
  row('Memory, the Map after 500 MB of garbage that dies young', 'start map', 'afterYoungGarbageMb'),
  row('Memory, the Map after 500 MB more that grows old', 'start map', 'afterOldGarbageMb'),
  row('Memory, the same after 15 s of rest', 'start map', 'afterRestMb'),
  row('Memory of 8 busy workers that look up', 'busy memory, lookups', 'memoryMb', { against: [SPAWN] }),
  row('Their speed', 'busy memory, lookups', 'jobsPerSecond', { against: [SPAWN] }),
  row('Memory of the same with maxMemoryMb: 100', 'busy memory, lookups', 'memoryMb', {
    ours: LIMITED,
    against: [SPAWN],
  }),
  row('Their speed', 'busy memory, lookups', 'jobsPerSecond', { ours: LIMITED, against: [SPAWN] }),
  row('Memory of 8 busy workers that copy', 'busy memory, copies', 'memoryMb', { against: [SPAWN] }),
  row('Their speed', 'busy memory, copies', 'jobsPerSecond', { against: [SPAWN] }),
  row('A fresh process per job', 'fresh', 'jobsPerSecond', { headline: true }),
  row('Round trip', 'calls', 'roundTripUs', { against: THREADS, headline: true }),
  row('Tiny calls, beside processes', 'calls', 'callsPerSecond', { against: PROCESSES }),
  row('Tiny calls, beside threads', 'calls', 'callsPerSecond', { against: THREADS, headline: true }),
  row("Tiny calls, load: 'auto'", 'calls', 'callsPerSecond', { ours: AUTO, headline: true }),
  row("50,000 tiny calls after 10,000, load: 'auto'", 'call burst', 'callsPerSecond', { ours: AUTO }),
  row('The same at the default load', 'call burst', 'callsPerSecond'),
  row('1 MiB echoes, beside processes', 'calls', 'echoesPerSecond', { against: PROCESSES }),
  row('1 MiB echoes, beside threads', 'calls', 'echoesPerSecond', { against: THREADS, headline: true }),
  row('CPU for 8 MiB there and back, shared or transferred', 'large value', 'cpuUs'),
  row('CPU per call at 2,000 calls a second', 'steady', 'cpuUs'),
  row('Minifying a batch', 'batch', 'batchMs', { headline: true }),
  row("Minifying a batch, load: 'auto'", 'batch', 'batchMs', { ours: AUTO }),
  row('The batch with a new worker every 20 files', 'recycling', 'batchMs', { headline: true }),
  row("CPU for a new worker's first pass, beside a warm process", 'warm code', 'passMs', { against: [BARE] }),
  row('A long job that allocates', 'long job', 'allocationMs', { against: [BARE] }),
  row('A long job in WebAssembly', 'long job', 'wasmMs', { against: [BARE] }),
  row("Mixed jobs, load: 'auto'", 'mixed', 'mixedMs', { ours: AUTO, against: ['warmfork load 1'] }),
  row('Cold start, beside child_process', 'cold', 'coldMs', { against: [BARE] }),
  row('Cold start', 'cold', 'coldMs', { headline: true }),
  row("Import to the end of 10,000 calls, load: 'auto'", 'short program', 'programMs', { ours: AUTO }),
  row('The same at the default load', 'short program', 'programMs'),
  row('An idle pool', 'idle', 'idleCpuPercent', { against: [] }),
  ...growthRows('A call with 1,000,000 queued, beside 10,000', 'queue 1,000,000'),
  ...growthRows('A call on 20 workers, beside 2', 'workers 20'),
  ...growthRows('A call on 200 workers, beside 2', 'workers 200'),
  loneCallRow('One call at a time on 200 workers, beside 2', 'workers 200'),
];
