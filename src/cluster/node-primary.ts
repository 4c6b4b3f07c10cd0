// Hands warmfork's processes to Node's own cluster primary, which then shares ports and deals out connections. The primary
// takes only what `cluster.fork()` has made, so this calls that, and changes how its ChildProcess gets a process.
import { ChildProcess } from 'node:child_process';
import cluster, { type Worker } from 'node:cluster';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { constants } from 'node:os';
import { setTimeout } from 'node:timers/promises';
import { Message } from '../../worker-runtime/shared/protocol/messages.js';
import type { SpawnOptions } from '../../worker-runtime/shared/system/start-node.js';
import type { LocalProcess } from '../process/local-process.js';
import { followPorts } from './shared-ports.js';

/** The parts of a ChildProcess that lib/internal/child_process.js shares with libuv. */
interface Internals {
  _handle: { onexit?: (code: number, signal: string) => void };
  spawn(options: { envPairs: string[] }): number;
}

interface StdioEntry {
  ipc?: boolean;
  handle: { open(descriptor: number): number };
}

const ESRCH = -constants.errno.ESRCH;
/** How long an exit waits for the last messages on the IPC channel, which a descendant may be holding open. */
const LAST_MESSAGES_MS = 1000;

const unknownNode = (): Error =>
  new Error(`Node ${process.version} starts cluster workers in a way that this warmfork does not know.`);

/** Calls `cluster.fork()`, and lets `prepare` change the new ChildProcess before it spawns. */
function forkWith(prepare: (child: ChildProcess & Internals) => void): Worker {
  let isPrepared = false;
  const onCreated = (message: unknown): void => {
    isPrepared = true;
    prepare((message as { process: ChildProcess & Internals }).process);
  };
  const { settings } = cluster;
  // The program's own settings are for its own workers, apart from the format of messages.
  Reflect.set(cluster, 'settings', { serialization: settings.serialization, exec: 'warmfork', args: [], execArgv: [] });
  subscribe('child_process', onCreated);
  let worker: Worker;
  try {
    worker = cluster.fork();
  } finally {
    unsubscribe('child_process', onCreated);
    Reflect.set(cluster, 'settings', settings);
  }
  if (!isPrepared) {
    worker.on('error', () => {}).process.kill('SIGKILL');
    throw unknownNode();
  }
  followPorts(worker);
  // The primary may still be writing to a worker that has just died. The exit is what gets reported.
  return worker.on('error', () => {});
}

/** Replaces libuv's process handle with one that stands for `process`. */
function standInFor(process: LocalProcess, ipc: number, child: ChildProcess & Internals): void {
  const { onexit } = child._handle;
  const standIn = {
    pid: process.knownPid,
    // Node passes the stdio entries in an options object up to version 22, and as one of the arguments after that.
    spawn(...args: ({ stdio?: unknown } | undefined)[]): number {
      const entry = ([args[0]?.stdio, ...args].flat() as (StdioEntry | undefined)[]).find((one) => one?.ipc);
      if (!entry || !onexit) throw unknownNode();
      return entry.handle.open(ipc);
    },
    kill: (signal: number): number => (process.signal(signal as unknown as NodeJS.Signals) ? 0 : ESRCH),
    ref() {},
    unref() {},
    close() {},
  };
  // Node never frees a handle that has not spawned, so it must not keep the ChildProcess alive.
  for (const key of Reflect.ownKeys(child._handle)) Reflect.deleteProperty(child._handle, key);
  Reflect.set(child, '_handle', standIn);
  void process.exited.then(async ({ exitCode, signal }) => {
    for (let waitedMs = 0; child.connected && waitedMs < LAST_MESSAGES_MS; waitedMs++) await setTimeout(1);
    onexit?.(exitCode ?? 0, signal ?? (exitCode === null ? 'SIGKILL' : ''));
  });
}

/** Makes a cluster worker of a process that has an IPC socket. Undefined if it has none. */
export function adopt(process: LocalProcess): Worker | undefined {
  const ipc = process.takeIpcDescriptor();
  if (ipc === undefined) return undefined;
  const worker = forkWith((child) => standInFor(process, ipc, child));
  process.channel.send(Message.joinCluster, { id: worker.id, serialization: cluster.settings.serialization ?? 'json' });
  return worker;
}

/** Has `cluster.fork()` spawn this command. Without the addon only Node can make an IPC channel, and only as it spawns. */
export function spawnWorker(file: string, args: string[], { cwd, env, stdio, detached }: SpawnOptions): Worker {
  const spawn = Reflect.get(ChildProcess.prototype, 'spawn') as Internals['spawn'];
  return forkWith((child) => {
    child.spawn = (ofCluster) => {
      const id = ofCluster.envPairs.filter((pair) => pair.startsWith('NODE_UNIQUE_ID='));
      const envPairs = [...Object.entries(env).map(([name, value]) => `${name}=${value}`), ...id];
      const own = { file, args: [file, ...args], cwd, envPairs, stdio: [...stdio, 'ipc'], detached };
      return spawn.call(child, { ...ofCluster, ...own });
    };
  });
}
