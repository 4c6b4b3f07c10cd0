// What differs between BullMQ 5 and 6. Version 6 has moved its Redis scripts and connections into a "backend".
import type { EventEmitter } from 'node:events';
import * as bullmq from 'bullmq';
import type { Queue, QueueEvents, Worker } from 'bullmq';
import { invalidOption } from '../support/errors.js';

interface Version5Connection extends EventEmitter {
  _client?: { disconnect(): void };
  close(force: boolean): Promise<void>;
}

/** The members of version 5 that version 6 lacks. */
interface InVersion5 {
  scripts: Pick<ReturnType<Queue['getBackend']>, 'isFinished'>;
  connection: Version5Connection;
  blockingConnection?: Version5Connection;
  closing: Promise<void> | undefined;
}

const asVersion5 = (owner: object): InVersion5 | undefined =>
  'getBackend' in owner ? undefined : (owner as InVersion5);

/** package.json accepts any version, so that a program that has BullMQ for another purpose can install warmfork. */
export function refuseOldBullMq(): void {
  if (!('WaitingError' in bullmq)) throw invalidOption('warmfork/bullmq needs BullMQ 5.55 or later. Upgrade it.');
}

/** Resolves to a code for the job's state, and its result or the reason why it failed. */
export function readOutcome(queue: Queue, id: string): Promise<[state: number, text: string | null]> {
  const scripts = asVersion5(queue)?.scripts ?? queue.getBackend();
  return scripts.isFinished(id, true) as Promise<[number, string | null]>;
}

async function closeInVersion5(connection: Version5Connection): Promise<void> {
  const closing = connection.close(true);
  // Closing has removed all listeners. A connection that was still opening now emits an error, and without a listener
  // that error would be thrown.
  connection.on('error', () => {});
  // QueueEvents disconnects only a client that has connected. Any other client would go on retrying for ever.
  connection._client?.disconnect();
  await closing;
}

/** Unlike the owner's own `close`, this does not wait for a Redis that is down. */
export async function closeConnections(owner: Queue | Worker | QueueEvents): Promise<void> {
  const version5 = asVersion5(owner);
  if (!version5) return owner.getBackend().close(true);
  await Promise.all(
    [version5.blockingConnection, version5.connection].filter((one) => one !== undefined).map(closeInVersion5),
  );
  if (!(owner instanceof bullmq.Worker)) return;
  // A graceful close that still waits for Redis never stops the worker's timers. Replace it with a forced one.
  version5.closing = undefined;
  await owner.close(true);
}
