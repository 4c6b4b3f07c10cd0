// The template steps of `warmfork/vitest`, followed by the functions that run in processes forked from its templates.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import type { Duplex } from 'node:stream';
import { pathToFileURL } from 'node:url';
import { deserialize } from 'node:v8';
import type { WorkerRequest } from 'vitest/node';
import { serveVitest, setUpInAdvance, type InitForks, type Teardown, type VitestWorker } from './test-process.js';

/** The parts of Vitest that its worker imports only once a file starts: its console, globals and snapshot files. */
const LOADED_FOR_EACH_FILE = /^(console|globals|node)\.[\w-]+\.js$/;

const UNKNOWN_LAYOUT = 'This Vitest keeps the worker of its `forks` pool in an unknown place.';

let worker: VitestWorker;
let loadInit: () => Promise<InitForks>;
let teardown: Teardown | undefined;

export async function loadVitest(distPath: string): Promise<void> {
  process.argv[1] = join(distPath, 'workers', 'forks.js');
  const load = (name: string): Promise<unknown> => import(pathToFileURL(join(distPath, name)).href);
  worker = (await load('worker.js')) as VitestWorker;
  await load('index.js');
  const chunks = readdirSync(join(distPath, 'chunks'));
  for (const name of chunks) if (LOADED_FOR_EACH_FILE.test(name)) await load(join('chunks', name));
  const init = chunks.find((name) => name.startsWith('init-forks.'));
  if (!init) throw new Error(UNKNOWN_LAYOUT);
  loadInit = async () => {
    // The chunk's only export has a minified name.
    const [initForks] = Object.values((await load(join('chunks', init))) as Record<string, InitForks>);
    if (!initForks) throw new Error(UNKNOWN_LAYOUT);
    return initForks;
  };
}

export async function setUpEnvironment(serializedStart: Buffer): Promise<void> {
  teardown = await setUpInAdvance(worker, deserialize(serializedStart) as WorkerRequest);
}

/** Imports the packages and exits. On exit the process reports its modules, and the template then compiles them. */
export async function loadPackages(_socket: Duplex, urls: string[]): Promise<void> {
  for (const url of urls) await import(url).catch(() => {});
  process.exit();
}

export function runTestFile(socket: Duplex): Promise<void> {
  return serveVitest(worker, loadInit, socket, teardown);
}
