// The template steps of `warmfork/vitest`, in their order, and the programs that it forks from those templates.
import { readdirSync } from 'node:fs';
import { join, sep } from 'node:path';
import type { Duplex } from 'node:stream';
import { pathToFileURL } from 'node:url';
import { deserialize } from 'node:v8';
import { runInThisContext } from 'node:vm';
import type { WorkerRequest } from 'vitest/node';
import { Gate } from '../preloads/gate.js';
import { globalGetters, SharedObjects } from '../preloads/global-state.js';
import { Preloader } from '../preloads/preloader.js';
import { exchangeMessages } from '../shared/vitest/message-socket.js';
import { EarlyConsole } from './console.js';
import { serveVitest, setUpInAdvance, type Teardown, type VitestWorker } from './test-process.js';

type StartRequest = Extract<WorkerRequest, { type: 'start' }>;

/** The parts of Vitest that its worker imports only once a file starts: its console, globals and snapshot files. */
const LOADED_FOR_EACH_FILE = /^(console|globals|node)\.[\w-]+\.js$/;

let vitest: { worker: VitestWorker; vi: unknown; distPath: string };
let environment: { start: StartRequest; teardown: Teardown; nodeGetters: Map<PropertyKey, unknown> } | undefined;
let preloader: Preloader | undefined;
let earlyConsole: EarlyConsole | undefined;

export async function loadVitest(distPath: string): Promise<void> {
  process.argv[1] = join(distPath, 'workers', 'forks.js');
  const load = (name: string): Promise<unknown> => import(pathToFileURL(join(distPath, name)).href);
  const worker = (await load('worker.js')) as VitestWorker;
  vitest = { worker, vi: ((await load('index.js')) as { vi: unknown }).vi, distPath };
  const parts = readdirSync(join(distPath, 'chunks')).filter((name) => LOADED_FOR_EACH_FILE.test(name));
  for (const part of parts) await load(join('chunks', part));
}

export async function setUpEnvironment(serializedStart: Buffer): Promise<void> {
  const start = deserialize(serializedStart) as StartRequest;
  const nodeGetters = globalGetters();
  environment = { start, nodeGetters, teardown: await setUpInAdvance(vitest.worker, start) };
}

/** Vitest does this only when a file starts. Without it, a module that reads these would always be loaded afresh. */
function applyConfig({ context: { config, environment } }: StartRequest): void {
  const { DEV, PROD, ...variables } = config.env;
  Object.assign(process.env, variables, { DEV: DEV ? '1' : '', PROD: PROD ? '1' : '' });
  process.env.SSR = environment.name.endsWith('dom') ? '' : '1';
  runInThisContext(`(() => {\n${config.serializedDefines ?? ''}})()`);
  Object.assign(globalThis, config.defines);
  // Libraries such as Emotion look for this one to tell that they are being tested.
  if (config.globals) Object.assign(globalThis, { vi: vitest.vi });
}

export function preload(urls: string[]): Promise<void> {
  const { start, nodeGetters } = environment!;
  if (!preloader) {
    applyConfig(start);
    if (!start.context.config.disableConsoleIntercept) earlyConsole = new EarlyConsole();
    preloader = new Preloader({
      objects: new SharedObjects(nodeGetters),
      silently: (load) => earlyConsole?.silently(load) ?? load().then(() => false),
      // Vitest's API, such as `afterEach`, acts on the file that is running.
      isPerProcess: (path) => path.startsWith(vitest.distPath + sep),
    });
  }
  return preloader.preload(urls);
}

export function reportPreloads(socket: Duplex): void {
  exchangeMessages(socket, () => {})(preloader!.report);
}

export function runTestFile(socket: Duplex): void {
  if (preloader) new Gate(preloader).close();
  earlyConsole?.standInForVitest();
  serveVitest(vitest.worker, socket, environment?.teardown);
}
