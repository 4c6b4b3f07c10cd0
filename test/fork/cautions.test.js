// Under `launch: 'fork'`, what a fork cannot repair is named before the first job.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { symlinkSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { write } from '../helpers/files.js';
import { rejection, ROOT, testForked, testOnce } from '../helpers/harness.js';
import { bodyOf, sourceOf } from '../helpers/source.js';

const summarize = (cautions) => cautions.map(({ source, kind }) => `${source}: ${kind}`).toSorted();

/** Each is the body of a CommonJS package. A step loads it and calls what it exports. */
const DRAWS = {
  'at load': 'const prefix = randomBytes(5); module.exports = () => prefix',
  dropped: 'module.exports = () => void randomUUID()',
  hashed: 'module.exports = () => require("crypto").createHash("sha256").update(randomBytes(32))',
  'after await': 'module.exports = async () => (await 0, Math.random())',
  'in a callback': 'module.exports = () => new Promise((done) => setTimeout(() => done(randomInt(9))))',
  promisified: 'module.exports = () => require("util").promisify(randomBytes)(4)',
  'as a callback': 'module.exports = () => Array.from({ length: 2 }, Math.random)',
  filled: 'module.exports = () => randomFillSync(Buffer.alloc(8))',
  web: 'module.exports = () => crypto.getRandomValues(new Uint8Array(8))',
  'web key': 'module.exports = () => crypto.subtle.generateKey({ name: "HMAC", hash: "SHA-256" }, true, ["sign"])',
  'old name': 'module.exports = () => require("crypto").pseudoRandomBytes(4)',
  'key exchange': 'module.exports = () => require("crypto").createECDH("prime256v1").generateKeys()',
  'key pair': 'module.exports = () => require("crypto").generateKeyPairSync("ed25519")',
  device: 'module.exports = () => require("fs").closeSync(require("fs").openSync("/dev/urandom"))',
  'new context': 'module.exports = () => require("vm").runInNewContext("Math.random")()',
  'function in a context': `const vm = require('vm');
    module.exports = () => vm.compileFunction('return Math.random()', [], { parsingContext: vm.createContext(), filename: __filename })()`,
  'many draws': 'module.exports = () => { for (let i = 0; i < 1e5; i++) Math.random(); require("once").draw(); }',
  pid: ['module.exports = () => process.pid', 'pid'],
  counter: ['module.exports = () => new SharedArrayBuffer(4)', 'shared-memory'],
  'counter in a context': [
    'module.exports = () => require("vm").runInNewContext("new SharedArrayBuffer(4)", {}, __filename)',
    'shared-memory',
  ],
};

testForked('every way to draw a value is named, whatever becomes of the value', async (kit) => {
  const [folder, warm] = [kit.folder(), kit.template()];
  const nameOf = (title) => title.replaceAll(' ', '-');
  write(folder, 'node_modules/once/index.js', 'exports.draw = () => Math.random()');
  for (const [title, entry] of Object.entries(DRAWS)) {
    const imports = 'const { randomBytes, randomFillSync, randomInt, randomUUID } = require("crypto");';
    warm.warm(write(folder, `node_modules/${nameOf(title)}/index.js`, `${imports}\n${[entry].flat()[0]}`));
  }
  const { launch, cautions } = await warm.ready();
  const expected = Object.entries(DRAWS).map(([title, entry]) => `${nameOf(title)}: ${[entry].flat()[1] ?? 'random'}`);
  assert.deepEqual([launch, summarize(cautions)], ['fork', [...expected, 'once: random'].toSorted()]);
  assert.match(
    cautions.find(({ source }) => source === 'at-load').message,
    /drawn by at-load \(.*at-load\/index\.js:2\).* repeat from worker to worker\..*`init`/,
  );
});

testForked('a harmless use counts only in the versions that are listed', async (kit) => {
  for (const [version, expected] of [
    ['19.1.0', []],
    ['99.0.0', ['react-dom: random']],
  ]) {
    const folder = kit.folder();
    write(folder, 'node_modules/react-dom/package.json', JSON.stringify({ version }));
    const main = write(folder, 'node_modules/react-dom/index.js', 'exports.key = Math.random()');
    assert.deepEqual(summarize((await kit.template().require(main).ready()).cautions), expected);
  }
});

testForked("watching a context leaves no trace in the context's object", async (kit) => {
  const step = `const vm = require('vm'), context = vm.createContext({ own: 1 });
    const checks = '[Math.random instanceof Function, new SharedArrayBuffer(1).constructor === SharedArrayBuffer]';
    globalThis.look = () => [Reflect.ownKeys(context), ...vm.runInContext(checks, context)];`;
  assert.deepEqual(await kit.run(kit.template().eval(step), { global: 'look' }).call(), [['own'], true, true]);
});

testForked("the source is the package that draws, or else the user's file", async (kit) => {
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
    'no-pid.mjs': 'import { env } from "node:process"; export const pid = () => env.PID;',
    'typed.mts': 'interface Unused {\n  a: 1;\n}\nexport const seed: number = Math.random();',
  };
  const paths = Object.entries(files).map(([name, content]) => write(folder, name, content));
  symlinkSync(join(ROOT, 'node_modules/esbuild'), join(folder, 'node_modules/esbuild'));
  const base = join(folder, 'main.js');
  const preload = write(folder, 'preload.cjs', 'globalThis.started = process.pid');
  const env = { ...process.env, NODE_OPTIONS: `--no-warnings --require ${preload}` };
  const warm = kit
    .template({ base, env })
    .require(...paths)
    .eval('globalThis.kept = process.pid');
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
  assert.deepEqual(summarize(cautions), [...own, `${base}: pid`, 'factory: random', '@some/plain: random'].toSorted());
  const messages = cautions.map(({ message }) => message).join();
  for (const place of ['space.mjs:2.', 'pid.mjs:1.', 'typed.mts:4.', 'factory/index.js:1)', 'an `eval` step'])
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
  assert.match(kit.warnings[0], /loud left a random value.*add "loud" to the template's `silenceCautions`/);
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

testForked('a server that a step leaves listening is named', async (kit) => {
  const folder = kit.folder();
  const files = {
    'http.cjs': 'globalThis.server = require("http").createServer().listen(0, "127.0.0.1")',
    'udp.cjs': 'require("dgram").createSocket("udp4", () => {}).bind(0, "127.0.0.1")',
    'sender.cjs': 'require("dgram").createSocket("udp4").bind(0, "127.0.0.1")',
  };
  const warm = kit.template().require(...Object.entries(files).map(([name, content]) => write(folder, name, content)));
  const servers = (...names) => names.map((name) => `${join(folder, name)}: server`);
  const { cautions } = await warm.ready();
  assert.deepEqual(summarize(cautions), servers('http.cjs', 'udp.cjs'));
  assert.match(cautions[0].message, /listening on port \d+\. .*http\.cjs:1\..*`sendHandle`/);
  assert.deepEqual(summarize((await warm.eval('server.close()').ready()).cautions), servers('udp.cjs'));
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
    assert.match(cautions.at(-1).message, /node:sqlite .*database\.mjs:3\..*`init`/);
  },
  { skip: !process.getBuiltinModule('node:module').isBuiltin('node:sqlite') && 'this Node has no node:sqlite' },
);

testForked('a file that a native addon has locked is named', async (kit) => {
  const cwd = kit.folder();
  const source = write(cwd, 'node_modules/store/store.c', sourceOf('fork/locking-addon.c'));
  execFileSync('cc', ['-shared', '-fPIC', source, '-o', source.replace(/c$/, 'node')]);
  const main = write(cwd, 'node_modules/store/index.js', 'require("./store.node")');
  const { cautions } = await kit.template({ cwd }).require(main).ready();
  assert.deepEqual(summarize(cautions), ['store: lock', 'unknown code: file']);
  assert.ok(cautions[0].message.includes(`lock on ${cwd}/locked`));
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

/** Each defines `get(path)`, which reads the answer only for '/'. */
const CLIENTS = {
  fetch: bodyOf(({ args }) => {
    globalThis.get = async (path) => {
      const response = await fetch(args[0] + path);
      return path === '/' ? response.text() : (globalThis.open = response);
    };
  }),
  'an http.Agent': bodyOf(({ args, require }) => {
    const http = require('node:http');
    const agent = new http.Agent({ keepAlive: true });
    globalThis.get = async (path) => {
      const [response] = await require('node:events').once(http.get(args[0] + path, { agent }), 'response');
      return path === '/' && require('node:stream/consumers').text(response);
    };
  }),
};

for (const [name, client] of Object.entries(CLIENTS)) {
  testForked(`an idle connection of ${name} is closed before the fork, and one in use is not`, async (kit) => {
    const port = await startHttpServer(kit);
    const build = (path) => kit.template().eval(`${client} await get(args[1])`, `http://127.0.0.1:${port}`, path);
    const pool = kit.run(build('/'), { global: 'get' }, { maxJobs: 1 });
    assert.deepEqual(await pool.map(['/', '/', '/']).toArray(), ['answer', 'answer', 'answer']);
    assert.deepEqual(await pool.ready(), { launch: 'fork', cautions: [] });
    assert.ok(
      (await rejection(build('/endless').ready())).message.includes(`open connection or pipe (127.0.0.1:${port})`),
    );
  });
}

testForked('the reason for not forking names the package and the line, and who called it', async (kit) => {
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
    assert.ok(reason.includes(callers), reason);
  }
});
