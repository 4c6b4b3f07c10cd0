// The shared buffers that this process has mapped, and the ranges of the arena that it holds for them.
import { setImmediate } from 'node:timers';
import { defined } from '../assert.js';
import { now } from '../clock.js';
import type { Addon } from '../system/addon.js';

/** Each buffer is a mapping. Linux allows a process 65,530 by default, and V8 crashes if none is left for its heap. */
const MAX_BUFFERS = 30_000;
/** What a mapping counts for in `newBytes` and in V8's young generation, so that many tiny buffers get collected too. */
const MAPPING_BYTES = 32_768;
/** How long to spend unmapping collected buffers before the event loop gets a turn. */
const SLICE_MS = 2;

interface HeldRange {
  /** The addon's weak reference to the newest ArrayBuffer of this range. */
  latest: number;
  /** More than one if a buffer arrived again after it had become garbage, but before that garbage was freed. */
  mappingCount: number;
}

/** The memory of one ArrayBuffer. It is known by its address, because `transfer()` moves it to another ArrayBuffer. */
interface Mapping {
  readonly bytes: number;
  readonly address: number;
  /** Unset while the memory is private: see `makeOwnPrivate`. */
  id: number | undefined;
}

/** How this process takes part in the arena. */
export interface Membership {
  /** This process's entry in the arena's table. Unset until `join` has been called. */
  readonly holder: number | undefined;
  join(): number;
  /** Called when the last mapping has been unmapped. */
  emptied(): void;
}

export class Mappings {
  /**
   * Garbage that is allocated with each mapping and never read. It makes V8 collect the young generation sooner, which
   * frees the buffers of ended jobs.
   */
  padding: unknown;
  readonly #addon: Addon;
  readonly #membership: Membership;
  /** The addon's list of mappings whose ArrayBuffers have been garbage-collected. */
  readonly #collected: number;
  readonly #ranges = new Map<number, HeldRange>();
  readonly #byAddress = new Map<number, Mapping>();
  readonly #new = new Set<Mapping>();

  constructor(addon: Addon, membership: Membership) {
    this.#addon = addon;
    this.#membership = membership;
    this.#collected = addon.watchCollectedMappings(() => void setImmediate(() => this.#unmapCollected()));
  }

  get isEmpty(): boolean {
    return this.#byAddress.size === 0;
  }

  /** The size of the buffers that this process has mapped since `markAllOld`, and has not collected. */
  get newBytes(): number {
    return [...this.#new].reduce((sum, { bytes }) => sum + bytes + MAPPING_BYTES, 0);
  }

  markAllOld(): void {
    this.#new.clear();
  }

  has(buffer: ArrayBufferLike): boolean {
    return !this.isEmpty && this.#byAddress.has(this.#addon.addressOf(buffer));
  }

  isHeldElsewhere(address: number): boolean {
    const id = this.#byAddress.get(address)?.id;
    return id !== undefined && this.#addon.isHeldElsewhere(this.#membership.join(), id);
  }

  /** Without an `id` it makes a new buffer. Otherwise the sender must hold that range until this returns. */
  open(bytes: number, id?: number): ArrayBuffer {
    const range = id === undefined ? undefined : this.#ranges.get(id);
    const known = range && this.#addon.followReference(range.latest);
    // The length is 0 if a job has detached it.
    if (known?.byteLength === bytes) return known;
    this.#refuseTooMany();
    const holder = this.#membership.join();
    if (id === undefined) id = this.#addon.allocateRange(holder, bytes);
    else this.#addon.holdRange(holder, id);
    const buffer = this.#releasingOnFailure(id, () => this.#addon.mapRange(holder, id, bytes, this.#collected));
    const mapping: Mapping = { bytes, address: this.#addon.addressOf(buffer), id: undefined };
    this.#byAddress.set(mapping.address, mapping);
    this.#new.add(mapping);
    this.#attach(mapping, id, buffer);
    this.padding = Reflect.construct(Array, [MAPPING_BYTES / 16]);
    return buffer;
  }

  idOf(buffer: ArrayBuffer): number {
    const mapping = defined(this.#byAddress.get(this.#addon.addressOf(buffer)), 'every shared buffer has a mapping');
    if (mapping.id !== undefined) return mapping.id;
    const holder = this.#membership.join();
    const id = this.#addon.allocateRange(holder, mapping.bytes);
    this.#releasingOnFailure(id, () => this.#addon.makeShared(holder, id, mapping.address, mapping.bytes));
    this.#attach(mapping, id, buffer);
    return id;
  }

  /** Turns each buffer that no other process holds into private memory, until it is next sent. */
  makeOwnPrivate(): void {
    for (const mapping of this.#byAddress.values()) {
      if (mapping.id === undefined || this.isHeldElsewhere(mapping.address)) continue;
      this.#addon.makePrivate(this.#membership.join(), mapping.id, mapping.address, mapping.bytes);
      this.#detach(mapping);
    }
  }

  #refuseTooMany(): void {
    if (this.#byAddress.size < MAX_BUFFERS || this.#unmapOne()) return;
    this.#addon.startCollectingGarbage();
    const advice = 'A dropped one counts until it is collected. Cut one large buffer into views with subarray()';
    throw new Error(`this process already has ${MAX_BUFFERS}, which is the limit. ${advice}`);
  }

  #releasingOnFailure<Result>(id: number, map: () => Result): Result {
    try {
      return map();
    } catch (error) {
      if (!this.#ranges.has(id)) this.#addon.releaseRange(this.#membership.join(), id);
      throw error;
    }
  }

  #attach(mapping: Mapping, id: number, buffer: ArrayBuffer): void {
    const old = this.#ranges.get(id);
    if (old) this.#addon.deleteReference(old.latest);
    this.#ranges.set(id, { latest: this.#addon.referWeakly(buffer), mappingCount: (old?.mappingCount ?? 0) + 1 });
    mapping.id = id;
  }

  #detach(mapping: Mapping): void {
    const [{ id }, { holder }] = [mapping, this.#membership];
    const range = id === undefined ? undefined : this.#ranges.get(id);
    mapping.id = undefined;
    if (id === undefined || !range || --range.mappingCount > 0) return;
    this.#ranges.delete(id);
    this.#addon.deleteReference(range.latest);
    if (holder !== undefined) this.#addon.releaseRange(holder, id);
  }

  /** Returns false if no collected buffer was left. */
  #unmapOne(): boolean {
    const address = this.#addon.unmapCollected(this.#collected);
    const mapping = this.#byAddress.get(address);
    if (!mapping) return address !== 0;
    this.#detach(mapping);
    this.#byAddress.delete(address);
    this.#new.delete(mapping);
    return true;
  }

  #unmapCollected(): void {
    const endAt = now() + SLICE_MS;
    while (this.#unmapOne()) {
      if (now() > endAt) return void setImmediate(() => this.#unmapCollected());
    }
    if (this.isEmpty) this.#membership.emptied();
  }
}
