// Records who opens connections, servers and databases, and who starts threads and processes.
import type { ChildProcess } from 'node:child_process';
import type { Socket as DatagramSocket } from 'node:dgram';
import type { Server, Socket } from 'node:net';
import type { Addon } from '../../../shared/system/addon.js';
import { currentFrames, type Frame } from './call-stack.js';
import type { Interceptor } from './interceptor.js';
import { currentOrigin, type Origin } from './origin.js';

export interface Opened<Resource> extends Origin {
  resource: Resource;
}

/** Remembers who made each object, without keeping the object alive. */
class Origins<Resource extends object> {
  #entries: Opened<WeakRef<Resource>>[] = [];

  add(resource: Resource): void {
    this.#entries = this.#entries.filter((entry) => ![undefined, resource].includes(entry.resource.deref()));
    this.#entries.push({ resource: new WeakRef(resource), ...currentOrigin() });
  }

  list(): Opened<Resource>[] {
    return this.#entries.flatMap(({ resource: reference, ...origin }) => {
      const resource = reference.deref();
      return resource ? [{ resource, ...origin }] : [];
    });
  }
}

type Class<Instance extends object> = { prototype: Instance };

export class Resources {
  readonly sockets = new Origins<Socket>();
  readonly servers = new Origins<Server>();
  readonly datagramSockets = new Origins<DatagramSocket>();
  readonly children = new Origins<ChildProcess>();
  /** Databases opened with `node:sqlite`. */
  readonly databases = new Origins<{ isOpen?: boolean }>();
  /** Who opened the first of those, even if it has been closed since. */
  firstDatabase: Origin | undefined;
  /** Who loaded each native addon, keyed by its path and by those of the libraries that it pulled in. */
  readonly libraries = new Map<string, Origin>();
  readonly #addon: Addon;
  readonly #workerThreads = new Map<number, Frame[]>();

  constructor(interceptor: Interceptor, addon: Addon) {
    this.#addon = addon;
    const track = <Resource extends object>(kind: Class<Resource>, method: string, origins: Origins<Resource>): void =>
      interceptor.observe(kind.prototype, method, (_args, resource: Resource) => origins.add(resource));

    interceptor.whenLoaded('net', (net: { Socket: Class<Socket>; Server: Class<Server> }) => {
      track(net.Socket, 'connect', this.sockets);
      track(net.Server, 'listen', this.servers);
    });
    interceptor.whenLoaded('dgram', ({ Socket }: { Socket: Class<DatagramSocket> }) => {
      track(Socket, 'bind', this.datagramSockets);
    });
    interceptor.subscribe('child_process', (made: { process: ChildProcess }) => this.children.add(made.process));
    interceptor.whenLoaded('sqlite', (sqlite: object) => {
      interceptor.observe(sqlite, 'DatabaseSync', () => (made) => this.#noteDatabase(made as object), 'sqlite');
    });
    interceptor.subscribe('worker_threads', () => this.#noteWorkerThread());
    interceptor.observe(process, 'dlopen', () => this.#noteLibraries(), 'process');
  }

  /** Who started a worker thread, or who loaded the native library that a thread runs in. */
  originOfThread(thread: number): { frames: Frame[]; isNative: boolean } | undefined {
    const started = this.#workerThreads.get(thread);
    if (started) return { frames: started, isNative: false };
    const [loader] = this.#addon.librariesOfThread(thread).flatMap((path) => this.libraries.get(path) ?? []);
    return loader && { frames: loader.frames, isNative: true };
  }

  originOfDescriptor(descriptor: number): Opened<Socket | DatagramSocket> | undefined {
    const all = [...this.sockets.list(), ...this.datagramSockets.list()];
    return all.find(({ resource }) => descriptorOf(resource) === descriptor);
  }

  #noteDatabase(database: object): void {
    this.databases.add(database);
    this.firstDatabase ??= currentOrigin();
  }

  #noteWorkerThread(): void {
    this.#workerThreads.set(this.#addon.newestThread(), currentFrames());
  }

  #noteLibraries(): () => void {
    const before = new Set(this.#addon.loadedLibraries());
    return () => {
      const origin = currentOrigin();
      for (const path of this.#addon.loadedLibraries()) if (!before.has(path)) this.libraries.set(path, origin);
    };
  }
}

/** Node and undici keep private state under symbols that they do not export. */
export function underSymbol(object: object, description: string): unknown {
  for (let holder: object | null = object; holder; holder = Object.getPrototypeOf(holder) as object | null) {
    const symbol = Object.getOwnPropertySymbols(holder).find((one) => one.description === description);
    if (symbol) return Reflect.get(object, symbol);
  }
  return undefined;
}

export function descriptorOf(socket: Socket | Server | DatagramSocket): number | undefined {
  const datagramState = underSymbol(socket, 'state symbol') as { handle?: unknown } | undefined;
  const handle: unknown = datagramState ? datagramState.handle : Reflect.get(socket, '_handle');
  return (handle as { fd?: number } | null | undefined)?.fd;
}
