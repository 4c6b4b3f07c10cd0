// Runs `warmfork start` on copies of fixtures/cluster/server.cjs, and talks to it as a client would.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { Agent, get } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { write } from './files.js';
import { FIXTURES, ROOT, testBoth, testOnce } from './harness.js';
import { until } from './processes.js';
import { libraryWithoutAddon, watch } from './program.js';

const SERVER = readFileSync(join(FIXTURES, 'cluster/server.cjs'), 'utf8');

/** Writes the server into `folder`, with its settings and any other files. Returns the folder. */
export function writeRelease(folder, settings = {}, files = {}) {
  const all = { 'server.cjs': SERVER, 'settings.json': JSON.stringify(settings), ...files };
  for (const [name, text] of Object.entries(all)) write(folder, name, text);
  return folder;
}

/** `address` is a port or a socket's path. It makes one attempt, and rejects unless the answer is JSON. */
export function request(address, route = 'who', agent = false) {
  const where = typeof address === 'number' ? { host: '127.0.0.1', port: address } : { socketPath: address };
  return new Promise((resolve, reject) => {
    get({ ...where, path: `/${route}`, agent }, (response) => resolve(json(response))).on('error', reject);
  });
}

/** Sends requests without a pause. `stop` resolves to the answers and the errors. */
export function startLoad(address, { keepAlive }) {
  const agent = new Agent({ keepAlive });
  const [answers, errors] = [[], []];
  let isOver = false;
  const lanes = [1, 2, 3].map(async () => {
    while (!isOver) {
      await request(address, 'who', agent).then(
        (answer) => answers.push(answer),
        (error) => errors.push(error.message),
      );
    }
  });
  return {
    answers,
    async stop() {
      isOver = true;
      await Promise.all(lanes);
      agent.destroy();
      return { answers, errors };
    },
  };
}

/** `wrapper` is a command that takes Node's command line as its last arguments. */
export function startCommand(kit, args, { cwd, env, wrapper = [] } = {}) {
  const launch = kit.launch === 'spawn' ? ['--launch', 'spawn'] : [];
  const [file, ...words] = [...wrapper, process.execPath, kit.cli ?? join(ROOT, 'dist/bundle/cli.js'), 'start'];
  const options = { cwd, env: { ...process.env, PWD: cwd, ...env }, stdio: ['ignore', 'pipe', 'pipe'] };
  const child = spawn(file, [...words, ...launch, ...args], options);
  const program = watch(child);
  kit.after(() => program.end());
  let [stdout, stderr] = ['', ''];
  child.stdout.on('data', (text) => (stdout += text));
  child.stderr.on('data', (text) => (stderr += text));
  const command = {
    ...program,
    /** Resolves once its notices match that many times. */
    said: (pattern, times = 1) =>
      until(() => {
        if ((stderr.match(new RegExp(pattern, 'g'))?.length ?? 0) >= times) return true;
        if (child.exitCode !== null) throw new Error(`It exited before it said ${pattern}: ${stderr}`);
      }, `a notice like ${pattern}`),
    /** The pids of the workers that have listened, in that order. */
    pids: () => [...stdout.matchAll(/^listening (\d+)/gm)].map(([, pid]) => Number(pid)),
    listened: (count) => until(() => command.pids().length >= count, `${count} workers to listen`),
    stop: (signal = 'SIGTERM') => (child.kill(signal), program.closed),
  };
  return command;
}

/** Resolves once all workers of a new release are ready. */
export async function startServer(kit, settings, args = [], { workers = 2, files, ...options } = {}) {
  const folder = writeRelease(kit.folder(), settings, files);
  const command = startCommand(kit, ['server.cjs', '--workers', `${workers}`, ...args], { cwd: folder, ...options });
  return { ...command, folder, port: await portOf(command, workers) };
}

export async function portOf(command, workers) {
  await command.said(/Running .* on \d+ workers?/);
  await command.listened(workers);
  return Number((await command.printed(/^listening \d+ (\d+)/m))[1]);
}

/** Forked, spawned by a template, and spawned by Node's primary where there is no addon. */
export function testEveryCluster(name, body) {
  testBoth(name, body);
  testOnce(`${name} [no addon]`, (kit) =>
    body({ ...kit, cli: fileURLToPath(new URL('cli.js', libraryWithoutAddon(kit.folder()))) }),
  );
}

/** A connection that the primary accepts as the last worker leaves is reset. Later ones are refused. */
export const untilRefused = (port) =>
  until(async () => {
    const socket = connect(port, '127.0.0.1');
    const outcome = await once(socket, 'connect').catch(({ code }) => code);
    socket.destroy();
    return outcome === 'ECONNREFUSED';
  }, 'the port to close');
