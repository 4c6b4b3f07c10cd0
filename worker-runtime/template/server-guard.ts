// Keeps a template from serving. During the steps a server may listen, since a step may use it. A server that starts
// afterwards, as one of an un-awaited `bootstrap()` does, is held back, and listens in each forked worker instead.
import type { Socket } from 'node:dgram';
import { Server } from 'node:net';
import { afterLoading, builtinModules } from '../builtins/internals.js';
import { Interceptor } from './fork/recording/interceptor.js';

type Method = (...args: unknown[]) => unknown;

/** `listen` calls `_listen2` once it has resolved the host name, which may be after the steps. */
const LISTEN = '_listen2' in Server.prototype ? '_listen2' : 'listen';

/** A datagram socket that only sends is bound too, but to no port in particular. */
const namesAPort = ([first]: unknown[]): boolean =>
  Number(typeof first === 'object' ? (first as { port?: unknown } | null)?.port : first) > 0;

export class ServerGuard {
  readonly #interceptor = new Interceptor();
  readonly #onListening: () => void;
  readonly #servers = new Set<Server | Socket>();
  #held: (() => void)[] | undefined;

  constructor(onListening: () => void) {
    this.#onListening = onListening;
    this.#guard(Server.prototype, LISTEN, () => true);
    const guardDatagrams = (dgram: unknown): void =>
      this.#guard((dgram as { Socket: typeof Socket }).Socket.prototype, 'bind', namesAPort);
    const builtin = builtinModules()?.map.get('dgram');
    if (builtin) afterLoading(builtin, guardDatagrams);
    else guardDatagrams(process.getBuiltinModule('node:dgram'));
  }

  get hasServer(): boolean {
    return [...this.#servers].some((server) => !(server instanceof Server) || server.listening);
  }

  /** Call it when the steps have ended. */
  hold(): void {
    this.#held ??= [];
  }

  /** Call it before another step. */
  release(): void {
    const held = this.#held ?? [];
    this.#held = undefined;
    for (const listen of held) listen();
  }

  /** Call it when a forked child is put to work. */
  end(): void {
    this.#interceptor.stop();
    this.release();
  }

  /** Call it before the template exits, which alone would leave the paths of Unix sockets in the workers' way. */
  closeServers(): void {
    for (const server of this.#servers) if (server instanceof Server && server.listening) server.close();
  }

  #guard(prototype: object, name: string, isServer: (args: unknown[]) => boolean): void {
    const apply = (listen: Method, server: Server | Socket, args: unknown[]): unknown => {
      if (!this.#interceptor.isActive || !isServer(args)) return Reflect.apply(listen, server, args);
      if (this.#held) return (this.#held.push(() => apply(listen, server, args)), server);
      this.#servers.add(server);
      if (!(server instanceof Server)) server.once('close', () => this.#servers.delete(server));
      this.#onListening();
      return Reflect.apply(listen, server, args);
    };
    const value = new Proxy(Reflect.get(prototype, name) as Method, { apply });
    if (this.#interceptor.isActive) this.#interceptor.replace(prototype, name, { value });
  }
}
