// An application of test/fixtures/servers in a folder of its own, with its Redis and its database, under one manager.
import { once } from 'node:events';
import { cpSync, mkdirSync, mkdtempSync, openSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Redis } from 'ioredis';
import { installTestTools } from '../../scripts/install-test-tools.js';
import { Visitor } from '../../test/fixtures/servers/visitor.js';
import { startRedis } from '../../test/helpers/redis.js';
import { freePort } from '../../test/helpers/servers.js';
import { check, processTree, spentCpuMs, treeMemoryMb } from '../tools.js';
import { MANAGERS, runNode } from './managers.js';

const ROOT = fileURLToPath(new URL('../../', import.meta.url));
const PEERS = join(ROOT, 'bench/peers/node_modules');

/** The peers' better-sqlite3 needs Node 22. The tests build an older one for Node 20. */
function findPackage(name) {
  if (name !== 'better-sqlite3' || !process.version.startsWith('v20.')) return join(PEERS, name);
  installTestTools(ROOT);
  return join(ROOT, 'test/tools/node_modules/better-sqlite3-node20');
}

function createFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'warmfork-bench-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));
  cpSync(join(ROOT, 'test/fixtures/servers'), folder, { recursive: true });
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  mkdirSync(join(folder, 'node_modules'));
  for (const name of readdirSync(PEERS)) symlinkSync(findPackage(name), join(folder, 'node_modules', name));
  return folder;
}

/** Resolves once all workers listen. */
export async function deploy(manager, settings) {
  const { workers, catalogSize = 1000 } = settings;
  const cwd = createFolder();
  const redis = await startRedis(cwd);
  const port = await freePort();
  // Nothing else is passed on, so that PM2 cannot find the keys of a monitoring account.
  const env = {
    PATH: process.env.PATH,
    HOME: cwd,
    NODE_ENV: 'production',
    PORT: String(port),
    REDIS_URL: redis.url,
    DATABASE: join(cwd, 'notes.db'),
    CATALOG_SIZE: String(catalogSize),
  };
  await runNode(['migrate.js'], { cwd, env });

  /** Every worker that has listened, oldest first. */
  const pids = [];
  const subscriber = new Redis(redis.url).on('message', (_, pid) => pids.push(Number(pid)));
  await subscriber.subscribe('listening');
  async function untilListened(count) {
    while (pids.length < count) await once(subscriber, 'message');
  }

  const [cpuBeforeMs, startedAt] = [spentCpuMs(redis.pid), performance.now()];
  const started = untilListened(workers).then(() => ({
    startMs: performance.now() - startedAt,
    startCpuMs: spentCpuMs(redis.pid) - cpuBeforeMs,
  }));
  const log = openSync(join(cwd, 'output.log'), 'a');
  const { primary, reload } = await MANAGERS[manager](settings, { cwd, env, log });
  const failOnExit = (code, signal) => {
    throw new Error(`${manager} ended early: ${signal ?? `exit code ${code}`}`);
  };
  primary.on('exit', failOnExit);

  return {
    startFigures: await started,
    pids,
    untilListened,
    reload,
    memoryMb() {
      const tree = processTree();
      check(pids.filter((pid) => tree.includes(pid)).length, workers);
      return treeMemoryMb(redis.pid, process.pid);
    },
    /** Resolves to visitors who have logged in. They connect in turn, so that round robin spreads them evenly. */
    async admit(count, keepAlive) {
      const options = { port, keepAlive, catalogSize };
      const visitors = Array.from({ length: count }, (_, index) => new Visitor(`visitor ${index}`, options));
      for (const visitor of visitors) await visitor.logIn();
      return visitors;
    },
    async stop() {
      primary.off('exit', failOnExit).kill('SIGTERM');
      await once(primary, 'exit');
      subscriber.disconnect();
      await redis.kill();
    },
  };
}
