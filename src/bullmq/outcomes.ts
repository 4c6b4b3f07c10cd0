// Hears how jobs end. BullMQ's event stream is quick but can lose news, so jobs are also looked up from time to time.
import { QueueEvents } from 'bullmq';
import { systemClock, type CancelTimer } from '../support/shared.js';
import type { RedisLink } from './redis-link.js';

export type Outcome = { returned: unknown } | { failedReason: string };

export interface Follower {
  readonly id: string;
  /** False until the job is known to have reached Redis. */
  readonly isStored: boolean;
  /** If it listens for events, the stream gets a moment to bring them before a looked-up outcome counts. */
  readonly onEvent: ((stored: unknown) => void) | undefined;
  ended(outcome: Outcome): void;
  /** `removed`: somebody did that on purpose. */
  vanished(how: 'removed' | 'missing'): void;
}

const LOOK_EVERY_MS = 1000;
const LOOKED_UP_AT_ONCE = 200;
const EVENTS_WAIT_MS = 500;

/** What BullMQ's `isFinished` answers. */
const State = { missing: -1, completed: 1, failed: 2 };

export class Outcomes {
  readonly #link: RedisLink;
  /** Those that were looked up longest ago come first. */
  readonly #followers = new Map<string, Set<Follower>>();
  #events: QueueEvents | undefined;
  #listening: Promise<void> | undefined;
  #cancelLook: CancelTimer | undefined;
  #generationLookedUp = 0;
  #isClosed = false;

  constructor(link: RedisLink) {
    this.#link = link;
  }

  /** From when this resolves, no event is missed unless the stream is trimmed or Redis loses it. */
  listen(): Promise<void> {
    return (this.#listening ??= this.#open().catch((error: unknown) => {
      this.#listening = undefined;
      throw error;
    }));
  }

  follow(follower: Follower): void {
    this.#followers.set(follower.id, (this.#followers.get(follower.id) ?? new Set()).add(follower));
  }

  unfollow(follower: Follower): void {
    const followers = this.#followers.get(follower.id);
    if (followers?.delete(follower) && followers.size === 0) this.#followers.delete(follower.id);
  }

  /** Resolves to whether the job was over. */
  async lookUp(id: string): Promise<boolean> {
    const followers = [...(this.#followers.get(id) ?? [])].filter(({ isStored }) => isStored);
    if (followers.length === 0) return false;
    const answer = await this.#link.guard(this.#link.queue.getBackend().isFinished(id, true));
    const [state, text] = answer as [number, string | null];
    if (!Object.values(State).includes(state)) return false;
    const outcome = state === State.failed ? { failedReason: text ?? '' } : { returned: parse(text) };
    for (const follower of followers) {
      if (state === State.missing) follower.vanished('missing');
      else if (follower.onEvent) systemClock.after(EVENTS_WAIT_MS, () => follower.ended(outcome));
      else follower.ended(outcome);
    }
    return true;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#cancelLook?.();
    // Its own `close` ends its loop, but may wait for a connection. The backend's does not.
    this.#events?.close().catch(() => {});
    await this.#events?.getBackend().close(true);
  }

  async #open(): Promise<void> {
    const link = this.#link;
    await link.up();
    const [latest] = await link.guard(link.client.xrevrange(link.queue.keys.events!, '+', '-', 'COUNT', 1));
    if (this.#isClosed) return;
    const toEach = (id: string, tell: (follower: Follower) => void): void => this.#followers.get(id)?.forEach(tell);
    this.#events = new QueueEvents(link.queue.name, { ...link.bullOptions, lastEventId: latest?.[0] ?? '0-0' })
      .on('error', (error) => link.reportUnlessOffline(error))
      .on('progress', ({ jobId, data }) => toEach(jobId, (one) => one.onEvent?.(data)))
      .on('completed', ({ jobId, returnvalue }) => toEach(jobId, (one) => one.ended({ returned: returnvalue })))
      .on('failed', ({ jobId, failedReason }) => toEach(jobId, (one) => one.ended({ failedReason })))
      .on('removed', ({ jobId }) => toEach(jobId, (one) => one.vanished('removed')));
    this.#generationLookedUp = link.generation;
    this.#lookLater();
  }

  #lookLater(): void {
    if (this.#isClosed) return;
    this.#cancelLook = systemClock.after(LOOK_EVERY_MS, () => {
      // If Redis is down, the followers hear that from the link.
      void this.#lookAround()
        .catch(() => {})
        .finally(() => this.#lookLater());
    });
  }

  /** One lot of jobs; more while lots turn up news; all after a new connection. */
  async #lookAround(): Promise<void> {
    await this.#link.up();
    const { generation } = this.#link;
    for (let left = this.#followers.size; left > 0 && !this.#isClosed; left -= LOOKED_UP_AT_ONCE) {
      const wereOver = await Promise.all(this.#nextLot().map((id) => this.lookUp(id)));
      if (generation === this.#generationLookedUp && !wereOver.includes(true)) return;
    }
    this.#generationLookedUp = generation;
  }

  #nextLot(): string[] {
    const lot: [string, Set<Follower>][] = [];
    for (const entry of this.#followers) if (lot.push(entry) === LOOKED_UP_AT_ONCE) break;
    for (const [id, followers] of lot) {
      this.#followers.delete(id);
      this.#followers.set(id, followers);
    }
    return lot.map(([id]) => id);
  }
}

function parse(text: string | null): unknown {
  try {
    return JSON.parse(text ?? '');
  } catch {
    return undefined; // Whoever reads it says that it is malformed.
  }
}
