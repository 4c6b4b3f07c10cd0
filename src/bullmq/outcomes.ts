// Detects when jobs end. BullMQ's event stream is fast but can lose events, so job states are also polled.
import { QueueEvents } from 'bullmq';
import { systemClock, type CancelTimer } from '../support/shared.js';
import type { RedisLink } from './redis-link.js';
import { closeConnections, readOutcome } from './versions.js';

export type Outcome = { returned: unknown } | { failedReason: string };

export interface Subscriber {
  readonly id: string;
  /** False until the job is known to have reached Redis. */
  readonly isStored: boolean;
  /** If set, a polled outcome is delayed briefly, so that the job's last events can arrive on the stream first. */
  readonly onEvent: ((stored: unknown) => void) | undefined;
  ended(outcome: Outcome): void;
  /** `removed`: the job was removed explicitly. `missing`: a poll did not find the job in Redis. */
  vanished(how: 'removed' | 'missing'): void;
}

const POLL_INTERVAL_MS = 1000;
const POLL_BATCH_SIZE = 200;
const EVENTS_WAIT_MS = 500;

/** The return codes of BullMQ's `isFinished`. */
const State = { missing: -1, completed: 1, failed: 2 };

export class Outcomes {
  readonly #link: RedisLink;
  /** By job id, with the least recently polled jobs first. */
  readonly #subscribers = new Map<string, Set<Subscriber>>();
  #events: QueueEvents | undefined;
  #listening: Promise<void> | undefined;
  #cancelPoll: CancelTimer | undefined;
  #polledGeneration = 0;
  #isClosed = false;

  constructor(link: RedisLink) {
    this.#link = link;
  }

  /** Once this resolves, no event is missed unless the stream is trimmed or Redis loses it. */
  listen(): Promise<void> {
    return (this.#listening ??= this.#open().catch((error: unknown) => {
      this.#listening = undefined;
      throw error;
    }));
  }

  subscribe(subscriber: Subscriber): void {
    this.#subscribers.set(subscriber.id, (this.#subscribers.get(subscriber.id) ?? new Set()).add(subscriber));
  }

  unsubscribe(subscriber: Subscriber): void {
    const subscribers = this.#subscribers.get(subscriber.id);
    if (subscribers?.delete(subscriber) && subscribers.size === 0) this.#subscribers.delete(subscriber.id);
  }

  /** Polls one job and notifies its subscribers. Resolves to whether the job has ended or is missing. */
  async pollJob(id: string): Promise<boolean> {
    const subscribers = [...(this.#subscribers.get(id) ?? [])].filter(({ isStored }) => isStored);
    if (subscribers.length === 0) return false;
    const [state, text] = await this.#link.guard(readOutcome(this.#link.queue, id));
    if (!Object.values(State).includes(state)) return false;
    const outcome = state === State.failed ? { failedReason: text ?? '' } : { returned: parse(text) };
    for (const subscriber of subscribers) {
      if (state === State.missing) subscriber.vanished('missing');
      else if (subscriber.onEvent) systemClock.after(EVENTS_WAIT_MS, () => subscriber.ended(outcome));
      else subscriber.ended(outcome);
    }
    return true;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#cancelPoll?.();
    if (!this.#events) return;
    // `QueueEvents.close` ends the read loop but may wait for a connection, so await only the forced close.
    this.#events.close().catch(() => {});
    await closeConnections(this.#events);
  }

  async #open(): Promise<void> {
    const link = this.#link;
    await link.connected();
    const [latest] = await link.guard(link.client.xrevrange(link.eventsKey, '+', '-', 'COUNT', 1));
    if (this.#isClosed) return;
    const toEach = (id: string, notify: (subscriber: Subscriber) => void): void =>
      this.#subscribers.get(id)?.forEach(notify);
    this.#events = new QueueEvents(link.queue.name, { ...link.bullOptions, lastEventId: latest?.[0] ?? '0-0' })
      .on('error', (error) => link.reportUnlessOffline(error))
      .on('progress', ({ jobId, data }) => toEach(jobId, (one) => one.onEvent?.(data)))
      .on('completed', ({ jobId, returnvalue }) => toEach(jobId, (one) => one.ended({ returned: returnvalue })))
      .on('failed', ({ jobId, failedReason }) => toEach(jobId, (one) => one.ended({ failedReason })))
      .on('removed', ({ jobId }) => toEach(jobId, (one) => one.vanished('removed')));
    this.#polledGeneration = link.generation;
    this.#schedulePoll();
  }

  #schedulePoll(): void {
    if (this.#isClosed) return;
    this.#cancelPoll = systemClock.after(POLL_INTERVAL_MS, () => {
      // Errors are ignored: if Redis is down, RedisLink reports that to the subscribers.
      void this.#pollJobs()
        .catch(() => {})
        .finally(() => this.#schedulePoll());
    });
  }

  /** Polls jobs in batches, and stops after a batch in which no job has ended. After a reconnect, polls all jobs. */
  async #pollJobs(): Promise<void> {
    await this.#link.connected();
    const { generation } = this.#link;
    for (let left = this.#subscribers.size; left > 0 && !this.#isClosed; left -= POLL_BATCH_SIZE) {
      const haveEnded = await Promise.all(this.#nextBatch().map((id) => this.pollJob(id)));
      if (generation === this.#polledGeneration && !haveEnded.includes(true)) return;
    }
    this.#polledGeneration = generation;
  }

  #nextBatch(): string[] {
    const batch: [string, Set<Subscriber>][] = [];
    for (const entry of this.#subscribers) if (batch.push(entry) === POLL_BATCH_SIZE) break;
    for (const [id, subscribers] of batch) {
      this.#subscribers.delete(id);
      this.#subscribers.set(id, subscribers);
    }
    return batch.map(([id]) => id);
  }
}

function parse(text: string | null): unknown {
  try {
    return JSON.parse(text ?? '');
  } catch {
    return undefined; // `restoreResult` then reports the result as malformed.
  }
}
