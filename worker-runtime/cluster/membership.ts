// Makes this process a worker of `node:cluster`. Node decides between primary and worker when that module first loads,
// so a template loads it as a worker before any user code. Only a process that has joined has a primary to talk to.
import type { EventEmitter } from 'node:events';
import { Server } from 'node:net';
import { withResolvers } from '../shared/promises.js';
import type { ClusterJoin } from '../shared/protocol/bodies.js';
import { childProcess } from '../shared/system/start-node.js';
import { Servers, type ListenHandle } from './servers.js';

type OnHandle = (error: number, handle: ListenHandle | null) => void;

/** As in Node's lib/internal/cluster/child.js. `listen` and `bind` ask the primary for a handle with `_getServer`. */
interface ClusterChild {
  worker?: EventEmitter | null;
  _setupWorker?(): void;
  _getServer?(this: ClusterChild, server: object, options: unknown, onHandle: OnHandle): void;
}

/** Node passes a worker its id in this variable, and deletes the variable before user code runs. */
function withUniqueId<Result>(id: number, action: () => Result): Result {
  process.env.NODE_UNIQUE_ID = `${id}`;
  try {
    return action();
  } finally {
    delete process.env.NODE_UNIQUE_ID;
  }
}

export class Membership {
  /** The path of the application's main module. */
  readonly main: string;
  readonly servers = new Servers();
  readonly #cluster = withUniqueId(0, () => process.getBuiltinModule('node:cluster') as unknown as ClusterChild);
  /** The calls of `listen` and `bind` that wait for a primary. Undefined while they go ahead. */
  #held: (() => void)[] | undefined;
  #onHeld: (() => void) | undefined;
  /** The cluster module's own `message` listeners, while messages are held back. */
  #forwarders: NodeJS.MessageListener[] = [];

  constructor(main: string) {
    this.main = main;
    const cluster = this.#cluster;
    const getServer = Reflect.get(cluster, '_getServer');
    // Where Node's primary has spawned this process itself, Node has already joined.
    if (cluster.worker) this.#holdMessages([]);
    else this.#held = [];
    if (!getServer) return;
    cluster._getServer = (server, options, onHandle) => {
      const noteHandle: OnHandle = (error, handle) => {
        if (!error && handle && server instanceof Server) this.servers.add(server, handle);
        onHandle(error, handle);
      };
      const ask = (): void => Reflect.apply(getServer, cluster, [server, options, noteHandle]);
      if (!this.#held) return ask();
      this.#held.push(ask);
      this.#onHeld?.();
    };
  }

  /** Resolves when user code next tries to listen before this process has joined. */
  nextHeldListen(): Promise<void> {
    const { promise, resolve } = withResolvers<void>();
    this.#onHeld = resolve;
    return promise;
  }

  /** `ipc` is this process's end of the socket that Node's primary has taken as its IPC channel. */
  join({ id, serialization }: ClusterJoin, ipc: number): void {
    const openChannel = Reflect.get(childProcess(), '_forkChild') as ((fd: number, mode: string) => void) | undefined;
    const cluster = this.#cluster;
    if (!openChannel || !cluster._setupWorker || !cluster._getServer) {
      throw new Error(`Node ${process.version} sets up cluster workers in a way that this warmfork does not know.`);
    }
    openChannel(ipc, serialization);
    const ofUser = process.listeners('message');
    withUniqueId(id, () => cluster._setupWorker?.());
    this.#holdMessages(ofUser);
    const held = this.#held ?? [];
    this.#held = undefined;
    for (const ask of held) ask();
  }

  /** Call it when the worker begins to stop. A server that listens afterwards never gets a connection. */
  refuseNewServers(): void {
    this.#held = [];
  }

  /** Ends `#holdMessages`. The messages that Node has kept are delivered in the next tick. */
  releaseMessages(): void {
    process.off('newListener', this.#releaseForListener);
    this.#cluster.worker?.off('newListener', this.#releaseForListener);
    for (const listener of this.#forwarders.splice(0)) process.prependListener('message', listener);
  }

  readonly #releaseForListener = (event: string | symbol): void => {
    if (event === 'message') this.releaseMessages();
  };

  /**
   * Node keeps messages while nothing listens, and the cluster module does. Its listeners are taken off until the
   * application has one, or else a message that the primary sends at once would arrive before the main module has run.
   */
  #holdMessages(ofUser: NodeJS.MessageListener[]): void {
    this.#forwarders = process.listeners('message').filter((listener) => !ofUser.includes(listener));
    for (const listener of this.#forwarders) process.off('message', listener);
    process.on('newListener', this.#releaseForListener);
    this.#cluster.worker?.on('newListener', this.#releaseForListener);
  }
}

let membership: Membership | undefined;

export function prepareForCluster(main: string): void {
  process.argv[1] = main;
  membership = new Membership(main);
  // Loaded now, so that forked workers share it.
  childProcess();
}

/** Undefined unless this process is a cluster's template or worker. */
export const clusterMembership = (): Membership | undefined => membership;
