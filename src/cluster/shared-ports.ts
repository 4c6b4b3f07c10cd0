// Follows which worker listens on which of the primary's ports, and sees to it that no connection is left waiting.
//
// Node's primary accepts a connection, offers it to a worker, and waits for the answer. It holds the connection for ever
// if that worker exits first, or declines it when no other worker is left. A worker answers before it reads anything, so
// such a connection is untouched, and can go to another worker.
import type { Worker } from 'node:cluster';

/** As in Node's lib/internal/cluster. If a later Node words its messages differently, nothing here happens. */
interface ClusterMessage {
  cmd: 'NODE_CLUSTER';
  act?: string;
  seq?: number;
  ack?: number;
  /** Names a port, or a Unix socket. */
  key?: string;
  errno?: number | null;
  accepted?: boolean;
}

const isFromCluster = (message: unknown): message is ClusterMessage =>
  (message as Partial<ClusterMessage> | null | undefined)?.cmd === 'NODE_CLUSTER';

const portsByWorker = new Map<Worker, Set<string>>();

/** The primary's keys for the ports that a worker has open. Empty once it has exited. */
export const portsOf = (worker: Worker): string[] => [...(portsByWorker.get(worker) ?? [])];

export function followPorts(worker: Worker): void {
  const child = worker.process;
  const ports = new Set<string>();
  portsByWorker.set(worker, ports);
  /** The port of each connection that has been offered, by the number of the message. */
  const offered = new Map<number | undefined, string>();

  const send = child.send.bind(child) as (...args: unknown[]) => boolean;
  child.send = (...args: unknown[]): boolean => {
    const [message] = args;
    if (isFromCluster(message) && message.key !== undefined) {
      if (message.act === 'newconn') offered.set(message.seq, message.key);
      else if (message.ack !== undefined && !message.errno) ports.add(message.key);
    }
    return send(...args);
  };

  child.prependListener('internalMessage', (message: unknown) => {
    if (!isFromCluster(message)) return;
    if (message.act === 'close' && message.key !== undefined) ports.delete(message.key);
    const port = offered.get(message.ack);
    offered.delete(message.ack);
    // To the primary, "accepted" means that it should close its own copy of the connection.
    if (port !== undefined) message.accepted ||= ![...portsByWorker.values()].some((open) => open.has(port));
  });

  worker.once('exit', () => {
    portsByWorker.delete(worker);
    for (const ack of offered.keys()) child.emit('internalMessage', { cmd: 'NODE_CLUSTER', ack, accepted: false });
  });
}
