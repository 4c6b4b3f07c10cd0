// Runs every code sample of the docs. A line such as `// work.js` begins a file, and the rest is the program.
import assert from 'node:assert/strict';
import { chmodSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript5';
import { needsRedis, openSite } from '../helpers/bullmq.js';
import { FIXTURES, ROOT, testForked } from '../helpers/harness.js';
import { createProject } from '../helpers/project.js';

const MAIN = 'main.mjs';
const surroundings = readFileSync(join(FIXTURES, 'sample-surroundings.js'), 'utf8');

/** The modules that samples name but do not show. */
const MODULES = {
  ...Object.fromEntries(
    ['work', 'images', 'crawl', 'build', 'compile', 'convert'].map((name) => [
      `${name}.js`,
      `export * from './surroundings.js';`,
    ]),
  ),
  'surroundings.js': surroundings,
  'server.js': `import { createServer } from 'node:http'; createServer().listen(0, '127.0.0.1');`,
  'bin/ssh': '#!/bin/sh\nshift\nexec sh -c "$*"\n',
};

/** By something that the sample says: what to do after it, and what all of it must print. */
const CHECKS = [
  ['countPrimes', '', '[ 78498, 148933 ]'],
  ['wurd42', '', 'word42'],
  ["suggest', 'wurd1')", '', 'fork'],
  ['ward2', '', 'word1\nword2\nword3'],
  ['wurd7', '', 'word7'],
  ['primes.call', '', '1000000'],
  ['await host.ready', 'await host.close()', ''],
  ['const sums', '', '5\n4'],
  ['const walk', 'console.log(index)', "[ 'a', 'b' ]"],
  ['sharedQueue', 'await jobs.enqueue("job"); jobs.end(); await pool.call()', 'job'],
  ['foreman', 'await database.recorded; process.emit("SIGTERM")', 'claimed fulfilled\nreleased'],
  ['build.join', 'console.log(output)', '50\nrelease'],
  ['.api.measure', 'console.log(width)', '640'],
  ['const rendered', 'console.log(rendered)', '{ id: 1 }'],
  ['streams.readRows', '', 'big.csv'],
  ['pool.stream', '', 'big.csv'],
  ['pool.map(paths)', '', 'a.png\nline'],
  ['parent.lookUp', 'console.log(await pool.call(7))', 'row 7'],
  ['needsDrain', '', '1\n2\n3'],
  ['trace(', 'console.log(JSON.parse(fs.readFileSync("pool.trace.json")).some(({ ph }) => ph === "X"))', 'true'],
  ['const alone', 'console.log(await pool.call(1), await alone.call(2))', '1 2'],
  [
    'usesLeakyFont',
    'console.log(await run(warm, "./work.js#render").call({ usesLeakyFont: 1 }))',
    '{ usesLeakyFont: 1 }',
  ],
  ['remote({', 'console.log(await pool.call(1))', '1'],
  ['sendArg({ cacheFolder', 'console.log(launch)', 'fork'],
  ['server.js#serve', '', '7 got hello'],
  ['paint.js#paint', '', '1 2'],
  ['const cloned', 'console.log(joined[0], cloned[0] === joined[0])', 'https://example.org/items/1 true'],
  ['let b = 2', 'console.log((await warm.ready()).launch)', 'fork'],
  ['nextId', '', 'precompiled'],
  ['running.ready', 'await running.close()', "[ '1', '2' ]"],
  ['const converter', '', 'a.png'],
  ['area.mts', '', '9'],
  ['Profiler.start', 'console.log(fs.readdirSync(".").filter((name) => name.endsWith(".cpuprofile")).length)', '1'],
];

function filesIn(code, language) {
  const [first, ...rest] = code.split(/^\/\/ ([\w-]+\.m?[jt]s)\n/m);
  const program = language === 'ts' ? ts.transpile(first, { target: 'esnext', module: 'esnext' }) : first;
  const named = rest.flatMap((part, index) => (index % 2 === 0 ? [[part, rest[index + 1]]] : []));
  return Object.fromEntries(first.trim() ? [[MAIN, program], ...named] : named);
}

/** Blocks that follow each other directly are one sample. */
function samplesIn(page) {
  const groups = readFileSync(join(ROOT, page), 'utf8').match(/(^```[jt]s\n[^]*?^```\n+)+/gm) ?? [];
  const samples = groups.map((text) => {
    const blocks = [...text.matchAll(/^```([jt]s)\n([^]*?)^```/gm)];
    return { text, files: Object.assign({}, ...blocks.map(([, language, code]) => filesIn(code, language))) };
  });
  // The guide shows its worker module once, and uses it in every sample.
  if (page !== 'docs/guide.md') return samples;
  return samples.map(({ text, files }) => ({ text, files: { ...samples[0].files, ...files } }));
}

async function runSample(kit, { text, files }) {
  const [, epilogue = '', expected = ''] = CHECKS.find(([mark]) => text.includes(mark)) ?? [];
  const program = `import './surroundings.js';\n${files[MAIN] ?? ''}\n${epilogue}`.replace('/srv/app', '.');
  const tools = ['typescript=typescript5', 'esbuild', 'bullmq', 'ioredis'].filter(
    (tool) => !tool.includes('=') || text.includes("'typescript'"),
  );
  const shown = Object.entries(files).map(([name, code]) => [
    name,
    name.endsWith('.js') ? `import './surroundings.js';\n${code}` : code,
  ]);
  const project = createProject(kit, { ...MODULES, ...Object.fromEntries(shown), [MAIN]: program }, tools);
  chmodSync(project.path('bin/ssh'), 0o755);
  const env = { PATH: `${project.path('bin')}:${process.env.PATH}` };
  if (text.includes('REDIS_URL')) {
    const site = await openSite(kit);
    site.host('echo', { queue: 'primes' });
    env.REDIS_URL = site.redis.url;
  }
  const { stdout, stderr } = await project.run([MAIN], env);
  assert.equal(stdout.trimEnd(), expected);
  if (text.includes('inspector.open')) assert.match(stderr, /^Debugger listening/);
  else if (text.includes('nextId')) assert.match(stderr, /a random value .*ids\.js:\d\. To fork every step/);
  else assert.equal(stderr, '');
}

for (const page of [
  'README.md',
  ...readdirSync(join(ROOT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
]) {
  for (const [index, sample] of samplesIn(page).entries()) {
    const lacksRoot = sample.text.includes('uid:') && process.getuid() !== 0;
    const options =
      sample.text.includes('REDIS_URL') && needsRedis.skip ? needsRedis : lacksRoot ? { skip: 'it needs root' } : {};
    testForked(`sample ${index + 1} of ${page} runs`, (kit) => runSample(kit, sample), options);
  }
}
