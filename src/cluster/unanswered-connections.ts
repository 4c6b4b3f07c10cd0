// Node's primary accepts a connection, offers it to a worker, and waits for the answer. If the worker exits first, the
// primary holds that connection for ever, and its client hangs. A worker answers before it reads anything, so such a
// connection is untouched, and can go to another worker.
import cluster, { type Worker } from 'node:cluster';

/** As in Node's lib/internal/cluster. If a later Node words its messages differently, nothing here happens. */
interface ClusterMessage {
  cmd?: string;
  act?: string;
  seq?: number;
  ack?: number;
}

const isFromCluster = (message: unknown): message is ClusterMessage =>
  (message as ClusterMessage | null | undefined)?.cmd === 'NODE_CLUSTER';

export function passOnUnansweredConnections(worker: Worker): void {
  const child = worker.process;
  const offered = new Set<number | undefined>();
  const send = child.send.bind(child) as (...args: unknown[]) => boolean;
  child.send = (...args: unknown[]): boolean => {
    const [message] = args;
    if (isFromCluster(message) && message.act === 'newconn') offered.add(message.seq);
    return send(...args);
  };
  child.on('internalMessage', (message: unknown) => isFromCluster(message) && offered.delete(message.ack));
  worker.once('exit', () => {
    const hasOthers = Object.values(cluster.workers ?? {}).some(
      (other) => other !== worker && Reflect.get(other ?? {}, 'state') === 'listening',
    );
    for (const seq of offered) {
      // To the primary, "accepted" means that it should close its own copy of the connection.
      child.emit('internalMessage', { cmd: 'NODE_CLUSTER', ack: seq, accepted: !hasOthers });
    }
  });
}
