// What a fork cannot repair is named before the first job, and harmless code is left in peace.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { write } from '../helpers/files.js';
import { rejection, ROOT, testForked, testOnce } from '../helpers/harness.js';
import { until } from '../helpers/processes.js';

const summarize = (cautions) => cautions.map(({ source, kind }) => `${source}: ${kind}`).toSorted();

/** Each is the body of a CommonJS package. A step loads it and calls what it exports. */
const KEEPS = {
  'prefix at load': 'const prefix = randomBytes(5).toString("hex"); let n = 0; module.exports = () => prefix + n++',
  'seed at load': 'let seed = Math.random() * 2 ** 31; module.exports = () => (seed = (seed * 48271) % 2147483647)',
  'closure at load': 'module.exports = (() => { const id = randomUUID(); return () => id; })()',
  'lazy prefix': 'let prefix; module.exports = () => (prefix ??= randomUUID())',
  'lazy through helpers': `const hex = (bytes) => bytes.toString('hex'); function make() { const raw = randomBytes(4); return hex(raw); }
    let id; module.exports = () => { if (!id) id = make(); return id; }`,
  'lazy after await':
    'let id; const make = async () => { await 0; return randomUUID(); }; module.exports = async () => (id ??= await make())',
  'lazy in a callback':
    'let id; module.exports = () => new Promise((done) => randomBytes(4, (_, bytes) => done(id = bytes.toString("hex"))))',
  'lazy in a map': 'const ids = new Map(); module.exports = () => { ids.set("a", randomInt(1e9)); }',
  'lazy in a member':
    'const ids = { next() { this.base ||= Math.random(); return this.base; } }; module.exports = () => ids.next()',
  'lazy instance':
    'class Ids { #base = Math.random(); next() { return this.#base++; } } let ids; module.exports = () => (ids ??= new Ids()).next()',
  'lazy old class':
    'function Ids() { var self = this; self.base = Math.random(); } var ids; module.exports = function () { ids = ids || new Ids(); }',
  'lazy in a loop':
    'const table = []; module.exports = () => [1, 2].forEach((index) => { table[index] = Math.random(); })',
  pool: 'const pool = Buffer.alloc(256); let at = 256; module.exports = () => { if (at === 256) { randomFillSync(pool); at = 0; } return pool[at++]; }',
  'web pool':
    'let pool; const fill = (into) => crypto.getRandomValues(into); module.exports = () => { if (!pool) fill(pool = new Uint8Array(64)); }',
  'part of a pool': 'const pool = Buffer.alloc(64); module.exports = () => { randomFillSync(pool.subarray(8)); }',
  'lazy through a setter':
    'let id; function remember(value) { id = value; } module.exports = () => { remember(randomUUID()); }',
  'lazy through a method':
    'const ids = { use(n) { this.base = n; } }; module.exports = () => { ids.use(Math.random()); }',
  'state as an argument':
    'const state = {}; const update = (into, bytes) => { into.node ??= bytes; }; module.exports = () => { update(state, randomBytes(6)); }',
  'choice at load': 'const choice = randomInt(3); module.exports = () => ["a", "b", "c"][choice]',
  'copied bytes': 'const node = Buffer.alloc(6); module.exports = () => { randomBytes(6).copy(node); }',
  'each item':
    'const shards = [{}]; module.exports = () => { shards.forEach((shard) => { shard.id = randomUUID(); }); }',
  'item of a loop':
    'const shards = [{}]; module.exports = () => { for (const shard of shards) shard.id = randomUUID(); }',
  'late alias':
    'const all = { state: {} }; module.exports = () => { let state; ({ state } = all); state.id = randomUUID(); }',
  'result of a getter':
    'const state = {}; const context = () => state; module.exports = () => { context().id = randomUUID(); }',
  'through a callback':
    'const make = (done) => randomBytes(8, (_, bytes) => done(bytes)); let id; module.exports = () => make((bytes) => { id = bytes; })',
  listener: 'module.exports = () => { const id = randomUUID(); process.on("ask", () => id); }',
  generator:
    'const ids = (function* () { const prefix = randomUUID(); for (;;) yield prefix; })(); module.exports = () => ids.next()',
  shuffle: 'const hosts = [1, 2, 3]; module.exports = () => { hosts.sort(() => Math.random() - 0.5); }',
  branch: 'let variant; if (Math.random() < 0.5) variant = "a"; else variant = "b"; module.exports = () => variant',
  'prefix with underscores': 'const prefix = `job__${randomUUID()}`; module.exports = () => prefix',
  'old name': 'const id = require("crypto").pseudoRandomBytes(4); module.exports = () => id',
  'key exchange':
    'const own = require("crypto").createECDH("prime256v1"); module.exports = () => { own.generateKeys(); }',
  'key pair': 'const keys = require("crypto").generateKeyPairSync("ed25519"); module.exports = () => keys',
  device: 'const fd = require("fs").openSync("/dev/urandom"); module.exports = () => fd',
  'after many draws':
    'let id; module.exports = () => { for (let i = 0; i < 1e5; i++) Math.random(); id ??= randomBytes(4); }',
  'pid at load': ['const { pid } = process; module.exports = () => pid', 'pid'],
  'lazy pid': ['let name; module.exports = () => (name ??= `worker-${process.pid}`)', 'pid'],
  counter: [
    'const counter = new Int32Array(new SharedArrayBuffer(4)); module.exports = () => Atomics.add(counter, 0, 1)',
    'shared-memory',
  ],
};

const DROPS = {
  'id for each call': 'module.exports = () => randomUUID()',
  'id built in a loop':
    'module.exports = () => { let id = ""; for (let i = 0; i < 9; i++) id += Math.random(); return id; }',
  'id built in a callback':
    'module.exports = () => { let id = ""; [1, 2].forEach(() => { id += Math.random(); }); return id; }',
  'id after await':
    'const make = async () => { await 0; return randomUUID(); }; module.exports = async () => ({ id: await make() })',
  'new buffer':
    'const SIZE = 8; module.exports = () => { const bytes = Buffer.alloc(SIZE); randomFillSync(bytes, 0, SIZE); return bytes; }',
  'object for each call':
    'class Form { boundary() { return (this.b ??= Math.random()); } } module.exports = () => { const form = new Form(); return form.boundary(); }',
  'field for each call': 'class Span { id = randomUUID(); } module.exports = () => new Span().id',
  jitter: 'module.exports = () => new Promise((done) => setTimeout(done, Math.random()))',
  'pid for each line': 'const out = { write() {} }; module.exports = () => { out.write(`${process.pid} hello`); }',
  'pid as a test':
    'const isNode = process.pid && typeof process.pid === "number"; if (process.pid) exports.a = 1; module.exports = () => isNode',
  marker: 'const slash = "\\0SLASH" + Math.random(); module.exports = (text = "") => text.replaceAll("/", slash)',
  'hidden property':
    'const key = Math.random().toString(36); module.exports = (object = {}) => (object[key] = 1, object[key])',
  'temporary file': `const fs = require('fs');
    module.exports = () => { const path = require('os').tmpdir() + '/' + randomUUID(); fs.writeFileSync(path, ''); fs.rmSync(path); }`,
  'jitter at load': 'const timer = setInterval(() => {}, 6e4 + Math.random()); module.exports = () => timer.unref()',
  'captured function': 'const { random } = Math; module.exports = () => random()',
  sleep: 'module.exports = () => { Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1); }',
};

testForked('a package that keeps a drawn value is named, and one that uses it once is not', async (kit) => {
  const [folder, warm] = [kit.folder(), kit.template()];
  const nameOf = (title) => title.replaceAll(' ', '-');
  for (const [title, entry] of Object.entries({ ...KEEPS, ...DROPS })) {
    const imports = 'const { randomBytes, randomFillSync, randomInt, randomUUID } = require("crypto");';
    warm.warm(write(folder, `node_modules/${nameOf(title)}/index.js`, `${imports}\n${[entry].flat()[0]}`));
  }
  const { launch, cautions } = await warm.ready();
  const expected = Object.entries(KEEPS).map(([title, entry]) => `${nameOf(title)}: ${[entry].flat()[1] ?? 'random'}`);
  assert.deepEqual([launch, summarize(cautions)], ['fork', expected.toSorted()]);
  assert.match(
    cautions.find(({ source }) => source === 'lazy-prefix').message,
    /`prefix`, at .*lazy-prefix\/index\.js:2\).* repeat from worker to worker\..*`init`/,
  );
});

testForked("the source is the package whose value is kept, or else the user's file", async (kit) => {
  const folder = kit.folder();
  write(folder, 'node_modules/@some/plain/index.js', 'module.exports = () => crypto.randomUUID()');
  write(folder, 'node_modules/keeper/index.js', 'exports.id = require("@some/plain")()');
  write(
    folder,
    'node_modules/factory/index.js',
    'module.exports = () => { const id = Math.random(); return () => id; }',
  );
  const files = {
    'uses.cjs': 'require("keeper"); exports.next = require("factory")(); require("@some/plain")();',
    'with space.mjs': '﻿// Saved on Windows\r\nexport default Math.random();\r\n',
    'pid.mjs': 'import { pid as own } from "node:process";\nexport const name = `log-${own}`;',
    'namespace.mjs': 'import * as own from "node:process"; export const name = own.pid;',
    'then.cjs': 'let id; (async () => { await 0; return crypto.randomUUID(); })().then((made) => { id = made; });',
    'timer.mjs': 'export const id = await new Promise((resolve) => setTimeout(() => resolve(Math.random())));',
    'harmless.mjs': 'import { pid } from "node:process"; export const name = () => `log-${pid}`;',
    'typed.mts': 'interface Unused {\n  a: 1;\n}\nexport const seed: number = Math.random();',
    'harmless.mts': 'export const warm = (): number => Math.random(); warm();',
  };
  const paths = Object.entries(files).map(([name, content]) => write(folder, name, content));
  symlinkSync(join(ROOT, 'node_modules/esbuild'), join(folder, 'node_modules/esbuild'));
  const base = join(folder, 'main.js');
  const preload = write(folder, 'preload.cjs', 'globalThis.started = process.pid');
  const env = { ...process.env, NODE_OPTIONS: `--no-warnings --require ${preload}` };
  const warm = kit
    .template({ base, env })
    .require(...paths)
    .eval('const local = Math.random(); globalThis.kept = process.pid');
  const { cautions } = await warm.ready();
  const own = [
    'with space.mjs: random',
    'pid.mjs: pid',
    'namespace.mjs: pid',
    'then.cjs: random',
    'timer.mjs: random',
    'typed.mts: random',
    'preload.cjs: pid',
  ].map((line) => join(folder, line));
  assert.deepEqual(summarize(cautions), [...own, `${base}: pid`, 'factory: random', 'keeper: random'].toSorted());
  const messages = cautions.map(({ message }) => message).join();
  for (const place of ['space.mjs:2)', 'pid.mjs:2)', 'typed.mts:4)', 'factory/index.js:1)', 'an `eval` step'])
    assert.ok(messages.includes(place), place);
});

testForked('each caution gives one warning in a program, unless its source is silenced', async (kit) => {
  const folder = kit.folder();
  const [loud, quiet] = ['loud', 'quiet'].map((name) =>
    write(folder, `node_modules/${name}/index.js`, 'exports.id = Math.random()'),
  );
  const build = (options) => kit.template({ silenceCautions: ['quiet'], ...options }).require(loud, quiet);
  const warm = build();
  const pool = kit.run(warm, './jobs.js#echo', { maxJobs: 1 });
  await pool.call();
  assert.equal(kit.warnings.length, 1);
  await pool.reload();
  for (const source of [warm, pool, build(), kit.fork(warm).eval('')])
    assert.deepEqual(summarize((await source.ready()).cautions), ['loud: random', 'quiet: random']);
  assert.deepEqual((await build({ launch: 'spawn' }).ready()).cautions, []);
  const all = kit.template({ silenceCautions: true }).require(quiet);
  assert.deepEqual(summarize((await all.ready()).cautions), ['quiet: random']);
  assert.equal(kit.warnings.length, 1);
  assert.match(kit.warnings[0], /loud kept a random value.*add "loud" to the template's `silenceCautions`/);
});

testForked('a draw whose caller cannot be seen counts as kept', async (kit) => {
  const { cautions } = await kit
    .template()
    .eval('Error.stackTraceLimit = 0; Object.freeze(Error); Math.random()')
    .ready();
  assert.deepEqual(summarize(cautions), ['unknown code: random']);
});

testOnce('`silenceCautions` must be a list of sources', (kit) => {
  assert.throws(() => kit.template({ silenceCautions: 'uuid' }), /`silenceCautions` must be an array of strings/);
});

testForked('a server that a step leaves listening is named, also one that starts late', async (kit) => {
  const [folder, gate] = [kit.folder(), join(kit.folder(), 'gate')];
  const files = {
    'http.cjs': 'globalThis.server = require("http").createServer().listen(0, "localhost")',
    'udp.cjs': 'require("dgram").createSocket("udp4", () => {}).bind(0, "127.0.0.1")',
    'sender.cjs': 'require("dgram").createSocket("udp4").bind(0, "127.0.0.1")',
    'late.cjs': `const timer = setInterval(() => {
      if (require('fs').existsSync(${JSON.stringify(gate)})) require('net').createServer(clearInterval(timer)).listen(__dirname + '/socket');
    }, 2)`,
  };
  const warm = kit.template().require(...Object.entries(files).map(([name, content]) => write(folder, name, content)));
  const servers = (...names) => names.map((name) => `${join(folder, name)}: server`);
  const { cautions } = await warm.ready();
  assert.deepEqual(summarize(cautions), servers('http.cjs', 'udp.cjs'));
  assert.match(cautions[0].message, /listening on port \d+ \(.*http\.cjs:1\).*EADDRINUSE.*`sendHandle`/);
  writeFileSync(gate, '');
  await until(() => kit.warnings.some((warning) => warning.includes(`listening on ${folder}/socket`)));
  assert.deepEqual(summarize((await warm.eval('server.close()').ready()).cautions), servers('late.cjs', 'udp.cjs'));
});

testForked(
  'a `node:sqlite` database is named while it is open, and its random numbers differ between workers or get a caution',
  async (kit) => {
    const source = `import { DatabaseSync } from 'node:sqlite';
      export const draw = (db = new DatabaseSync(':memory:')) => [db.prepare('select hex(randomblob(8)) as id').get().id, db.close()][0];
      export const open = () => void (globalThis.db = new DatabaseSync(':memory:'));`;
    const file = write(kit.folder(), 'database.mjs', source);
    const warm = kit.template({ execArgv: ['--no-warnings'] }).warm(`${file}#draw`);
    const pool = kit.run(warm, `${file}#draw`, { maxJobs: 1 });
    const repeated = (await pool.call()) === (await pool.call()) ? [`${file}: random`] : [];
    if (process.config.variables.node_shared_sqlite) assert.deepEqual(repeated, []);
    assert.deepEqual(summarize((await warm.ready()).cautions), repeated);
    const { cautions } = await warm.warm(`${file}#open`).ready();
    assert.deepEqual(summarize(cautions), [`${file}: database`, ...repeated]);
    assert.match(cautions[0].message, /node:sqlite \(.*database\.mjs:3\).*`init`/);
  },
  { skip: !process.getBuiltinModule('node:module').isBuiltin('node:sqlite') && 'this Node has no node:sqlite' },
);

const LOCKING_ADDON = `
  #include <fcntl.h>
  #include <sys/file.h>
  void *napi_register_module_v1(void *env, void *exports) {
    return flock(open("locked", O_RDWR | O_CREAT, 0600), LOCK_EX) == 0 ? exports : 0;
  }`;

testForked('a file that a native addon has locked is named', async (kit) => {
  const cwd = kit.folder();
  const source = write(cwd, 'node_modules/store/store.c', LOCKING_ADDON);
  execFileSync('cc', ['-shared', '-fPIC', source, '-o', source.replace(/c$/, 'node')]);
  const main = write(cwd, 'node_modules/store/index.js', 'require("./store.node")');
  const { cautions } = await kit.template({ cwd }).require(main).ready();
  assert.deepEqual(summarize(cautions), ['store: lock']);
  assert.ok(cautions[0].message.includes(`locked ${cwd}/locked`));
});

async function startHttpServer(kit) {
  const server = createServer({ keepAliveTimeout: 60_000 }, (request, response) => {
    if (request.url === '/endless') response.write('a');
    else response.end('answer');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  kit.after(() => server.close().closeAllConnections());
  return server.address().port;
}

const CLIENTS = {
  fetch:
    'async (path) => { const response = await fetch(args[0] + path); return path === "/" ? response.text() : (globalThis.open = response); }',
  'an http.Agent': `((agent) => async (path) => {
    const [response] = await require('events').once(require('http').get(args[0] + path, { agent }), 'response');
    return path === '/' && require('stream/consumers').text(response);
  })(new (require('http').Agent)({ keepAlive: true }))`,
};

for (const [name, client] of Object.entries(CLIENTS)) {
  testForked(`an idle connection of ${name} is closed before the fork, and one in use is not`, async (kit) => {
    const port = await startHttpServer(kit);
    const build = (path) =>
      kit.template().eval(`await (globalThis.get = ${client})(args[1])`, `http://127.0.0.1:${port}`, path);
    const pool = kit.run(build('/'), { global: 'get' }, { maxJobs: 1 });
    assert.deepEqual(await pool.map(['/', '/', '/']).toArray(), ['answer', 'answer', 'answer']);
    assert.deepEqual(await pool.ready(), { launch: 'fork', cautions: [] });
    assert.ok(
      (await rejection(build('/endless').ready())).message.includes(`open connection or pipe (127.0.0.1:${port})`),
    );
  });
}

testForked('the reason for spawning names the package and the line, and who called it', async (kit) => {
  const [folder, port] = [kit.folder(), await startHttpServer(kit)];
  const cases = [
    [
      'new (require("worker_threads").Worker)("setInterval(() => {}, 1e6)", { eval: true })',
      /a thread that .* It was started by/,
    ],
    ['require("child_process").spawn("sleep", ["60"])', /child process \(sleep\) .* It was started by/],
    [`require("net").connect(${port}, "127.0.0.1")`, /connection or pipe \(127\.0\.0\.1:\d+\) .* It was opened by/],
    [`require("dgram").createSocket("udp4").connect(${port}, "127.0.0.1")`, /connection or pipe .* It was opened by/],
  ];
  write(folder, 'node_modules/outer/index.js', 'module.exports = () => { require("inner")(); }');
  const app = write(folder, 'app.cjs', '\n\nrequire("outer")()');
  const callers = `inner (${folder}/node_modules/inner/index.js:2), called by outer (${folder}/node_modules/outer/index.js:1), called by ${app}:3.`;
  for (const [start, pattern] of cases) {
    write(folder, 'node_modules/inner/index.js', `module.exports = () => {\n${start}; }`);
    const { reason } = await kit.template({ launch: 'auto' }).require(app).ready();
    assert.match(reason, pattern);
    assert.ok(reason.endsWith(callers), reason);
  }
});
