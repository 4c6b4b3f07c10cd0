// Follows an application's servers and connections, so that a worker can stop without failing a request. Nothing runs
// for a request until the worker stops.
import { subscribe } from 'node:diagnostics_channel';
import type { ServerResponse } from 'node:http';
import type { Http2Session } from 'node:http2';
import type { Server, Socket } from 'node:net';
import { setTimeout } from 'node:timers';
import { now } from '../shared/clock.js';

/** What a server listens on in a cluster worker. Closing it tells the primary to send no more connections. */
export interface ListenHandle {
  close(): void;
  getsockname?(address: object): number;
}

/** With the fields that Node's HTTP server keeps on a socket. An upgraded socket, as for a WebSocket, has no parser. */
type HttpSocket = Socket & { parser?: object | null; _httpMessage?: ServerResponse | null };

/** `handshake` is the TCP socket of a TLS server, until its secure socket takes over. */
type Kind = 'http' | 'handshake' | 'other';

export interface DrainPlan {
  /** How long a keep-alive connection must have been silent before it is closed. */
  silenceMs: number;
  giveUpAt: number;
  /** Whether to wait for connections of other protocols too. Only the application knows when those are idle. */
  waitsForOthers: boolean;
}

const CHECK_MS = 10;

/** The server goes on reporting its address, as it does until its own `close()`. */
function stopAccepting(handle: ListenHandle): void {
  const address = {};
  if (handle.getsockname?.(address) === 0) handle.getsockname = (out) => (Object.assign(out, address), 0);
  handle.close();
}

/** Makes a response that has not begun say `Connection: close`, after which Node closes its connection. */
function endConnectionAfter(response: ServerResponse): void {
  if (!response.headersSent) response.shouldKeepAlive = false;
}

export class Servers {
  readonly #handles = new Set<ListenHandle>();
  readonly #followed = new WeakSet<Server>();
  readonly #sockets = new Map<HttpSocket, Kind>();
  readonly #sessions = new Set<Http2Session>();
  #isDraining = false;

  add(server: Server, handle: ListenHandle): void {
    if (this.#isDraining) return void setTimeout(() => handle.close(), 0);
    this.#handles.add(handle);
    server.once('close', () => this.#handles.delete(handle));
    if (!this.#followed.has(server)) this.#follow(server);
    this.#followed.add(server);
  }

  /**
   * Stops accepting, and resolves once the requests in progress have ended and the keep-alive connections are closed.
   * The servers themselves stay open, so that the application's own `close()` still succeeds.
   *
   * A client may be sending a request at the moment when an idle connection is closed, and that request would fail. So
   * a connection in use is ended by its next response, and only one that stays silent is closed outright.
   */
  async drain({ silenceMs, giveUpAt, waitsForOthers }: DrainPlan): Promise<void> {
    this.#isDraining = true;
    for (const handle of this.#handles) stopAccepting(handle);
    subscribe('http.server.request.start', (message) =>
      endConnectionAfter((message as { response: ServerResponse }).response),
    );
    const lastHeard = new WeakMap<Socket, { at: number; bytes: number }>();
    const isSilent = (socket: HttpSocket): boolean => {
      const heard = lastHeard.get(socket);
      if (heard?.bytes === socket.bytesRead && !socket._httpMessage) return now() - heard.at >= silenceMs;
      lastHeard.set(socket, { at: now(), bytes: socket.bytesRead });
      return false;
    };
    for (let checkedAt = now(); now() < giveUpAt;) {
      // After the event loop has been blocked, a connection that looks silent may have a request that is not read yet.
      const wasBlocked = now() - checkedAt > 5 * CHECK_MS;
      checkedAt = now();
      // An HTTP/2 session tells its client to open no more streams, and closes after its last.
      for (const session of this.#sessions) session.close();
      let isWaiting = this.#sessions.size > 0;
      for (const [socket, kind] of this.#sockets) {
        if (kind === 'other') isWaiting ||= waitsForOthers;
        if (kind === 'other' || (kind === 'http' && !socket.parser)) continue;
        isWaiting = true;
        if (socket._httpMessage) endConnectionAfter(socket._httpMessage);
        if (isSilent(socket) && !wasBlocked) socket.destroy();
      }
      if (!isWaiting) return;
      await new Promise((resolve) => setTimeout(resolve, CHECK_MS));
    }
  }

  #follow(server: Server): void {
    const isHttp2 = 'updateSettings' in server;
    const kind = isHttp2 || 'closeIdleConnections' in server ? 'http' : 'other';
    const isTls = 'getTicketKeys' in server;
    server.on('connection', (socket) => this.#addSocket(socket, isTls ? 'handshake' : kind));
    if (isTls) {
      server.on('secureConnection', (socket: Socket & { _parent: Socket }) => {
        this.#sockets.delete(socket._parent);
        this.#addSocket(socket, kind);
      });
    }
    if (isHttp2) {
      server.on('session', (session: Http2Session) => {
        this.#sessions.add(session);
        session.on('close', () => this.#sessions.delete(session));
      });
    }
  }

  #addSocket(socket: Socket, kind: Kind): void {
    this.#sockets.set(socket, kind);
    socket.on('close', () => this.#sockets.delete(socket));
  }
}
