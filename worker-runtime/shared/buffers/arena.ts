// The memory behind shared buffers. All of a program's buffers are ranges of one sparse file, the arena, so a buffer
// needs no descriptor of its own and is sent as a number. native/arena.c says how the kernel tracks who holds a range.
import { systemClock } from '../clock.js';
import { codeOf, describeThrown, WarmforkError } from '../errors.js';
import { currentRegistry, setRegistry, type BufferRegistry } from '../shared-buffer-registry.js';
import { loadAddon, type Addon } from '../system/addon.js';

/** Each buffer is a mapping. Linux allows a process 65,530 by default, and V8 crashes if none is left for its heap. */
const MAX_BUFFERS = 30_000;
/** What a mapping counts for in `newBytes`, so that many tiny buffers get collected too. */
const MAPPING_BYTES = 32_768;
/** The processes that a worker has started die a moment after it does. */
const DESCENDANTS_EXIT_MS = 1000;

export interface ArenaShare {
  /** For the child. The caller closes it. */
  descriptor: number;
  /** Call it once the child has exited and its last messages have been read. */
  end(): void;
}

interface HeldRange {
  latest: WeakRef<ArrayBuffer>;
  /** More than one if a buffer arrived again after it had become garbage, but before that garbage was freed. */
  mappingCount: number;
}

/** The memory of one ArrayBuffer. It is known by its address, because `transfer()` moves it to another ArrayBuffer. */
interface Mapping {
  readonly bytes: number;
  address: number;
  /** Unset while the memory is private: see `makeOwnBuffersPrivate`. */
  block: number | undefined;
}

class Arena implements BufferRegistry {
  #file: number | undefined;
  /** Set in a template or a worker, which uses its parent's arena or none. */
  #isChild = false;
  #refusal: string | undefined;
  #childCount = 0;
  #isSweepDue = false;
  readonly #ranges = new Map<number, HeldRange>();
  readonly #mappings = new Map<number, Mapping>();
  readonly #newMappings = new Set<Mapping>();
  readonly #unusedWindows: ArrayBuffer[] = [];

  get isEmpty(): boolean {
    return this.#mappings.size === 0;
  }

  /** The size of the buffers that this process has got since `markAllOld`, and has not collected. */
  get newBytes(): number {
    return [...this.#newMappings].reduce((sum, { bytes }) => sum + bytes + MAPPING_BYTES, 0);
  }

  markAllOld(): void {
    this.#newMappings.clear();
  }

  has(buffer: ArrayBufferLike): boolean {
    return !this.isEmpty && this.#mappings.has(loadAddon().addon!.addressOf(buffer));
  }

  /** Call it when a process starts or has been forked, with the descriptor from its parent. */
  adopt(file: number | undefined): void {
    if (this.#file !== undefined) loadAddon().addon?.close(this.#file);
    this.#file = file;
    this.#isChild = true;
  }

  refuse(reason: string): void {
    this.#refusal = reason;
  }

  create(bytes: number): ArrayBuffer {
    return this.#using((addon) =>
      bytes === 0 ? new ArrayBuffer(0) : this.#map(addon, addon.allocateRange(this.#file!, bytes), bytes),
    );
  }

  /** Gives the buffer that another process has sent, which must hold it until this returns. */
  open(block: number, bytes: number): ArrayBuffer {
    const known = this.#ranges.get(block)?.latest.deref();
    // The length is 0 if a job has detached it.
    return known?.byteLength === bytes ? known : this.#using((addon) => this.#map(addon, block, bytes));
  }

  blockOf(buffer: ArrayBuffer): number {
    const mapping = this.#mappings.get(loadAddon().addon!.addressOf(buffer))!;
    return (
      mapping.block ??
      this.#using((addon) => {
        const contents = new Uint8Array(buffer).slice();
        this.#share(addon, addon.allocateRange(this.#file!, mapping.bytes), mapping, buffer);
        new Uint8Array(buffer).set(contents);
        return mapping.block!;
      })
    );
  }

  /**
   * Call it before a fork. Spawned workers each run the steps, so each has its own copy of a buffer that a step made.
   * This gives forked workers the same: such a buffer becomes private memory, until it is next sent. The others came
   * from the parent, which holds them for as long as any process that inherits them runs.
   */
  makeOwnBuffersPrivate(addon: Addon): void {
    for (const mapping of this.#mappings.values()) {
      if (mapping.block === undefined || addon.isHeldElsewhere(this.#file!, mapping.block, mapping.bytes)) continue;
      addon.makePrivate(mapping.address, mapping.bytes);
      this.#release(addon, mapping);
    }
  }

  /** Undefined if that fails. The child then works as usual, but refuses shared buffers. */
  shareWithChild(): ArenaShare | undefined {
    let descriptor: number | undefined;
    try {
      return this.#using((addon) => {
        // A mapping keeps a descriptor's locks alive, even after the child has died. Otherwise a buffer that the child
        // had sent just before could be freed before this process has read that message.
        const window = this.#unusedWindows.pop() ?? addon.createWindow(1);
        addon.showInWindow(window, (descriptor = addon.reopenArena(this.#file!)));
        this.#childCount++;
        return { descriptor, end: () => this.#childEnded(addon, window) };
      });
    } catch {
      if (descriptor !== undefined) loadAddon().addon!.close(descriptor);
      return undefined;
    }
  }

  #childEnded(addon: Addon, window: ArrayBuffer): void {
    addon.showInWindow(window, -1);
    this.#unusedWindows.push(window);
    addon.freeUnheldRanges(this.#file!);
    this.#childCount--;
    this.#closeIfUnused(addon);
    if (this.#file === undefined || this.#isSweepDue) return;
    this.#isSweepDue = true;
    systemClock.after(DESCENDANTS_EXIT_MS, () => {
      this.#isSweepDue = false;
      if (this.#file !== undefined) addon.freeUnheldRanges(this.#file);
    });
  }

  /** Runs `action` with the arena open, and explains any failure. */
  #using<Result>(action: (addon: Addon) => Result): Result {
    const { addon, problem } = loadAddon();
    if (this.#refusal) throw unavailable(this.#refusal);
    if (!addon) throw unavailable(`it needs warmfork's native addon. ${problem}`);
    if (this.#isChild && this.#file === undefined) throw unavailable('the parent could not create shared memory');
    try {
      this.#file ??= addon.openArena();
      return action(addon);
    } catch (error) {
      const isLimited = codeOf(error) === 'EFBIG';
      throw unavailable(isLimited ? 'it needs an unlimited file size (`ulimit -f`)' : describeThrown(error), error);
    } finally {
      this.#closeIfUnused(addon);
    }
  }

  #map(addon: Addon, block: number, bytes: number): ArrayBuffer {
    if (this.#mappings.size === MAX_BUFFERS) {
      addon.startCollectingGarbage();
      const advice = 'A dropped one counts until it is collected. Cut one large buffer into views with subarray()';
      throw new Error(`this process already has ${MAX_BUFFERS}, which is the limit. ${advice}`);
    }
    const mapping: Mapping = { bytes, address: 0, block: undefined };
    // Not a closure, which could keep `buffer` alive.
    const buffer = addon.createWindow(bytes, this.#unmapped.bind(this, addon, mapping));
    this.#mappings.set((mapping.address = addon.addressOf(buffer)), mapping);
    this.#newMappings.add(mapping);
    this.#share(addon, block, mapping, buffer);
    return buffer;
  }

  #share(addon: Addon, block: number, mapping: Mapping, buffer: ArrayBuffer): void {
    addon.holdRange(this.#file!, block, mapping.bytes);
    addon.mapRange(this.#file!, block, mapping.bytes, buffer);
    const mappingCount = (this.#ranges.get(block)?.mappingCount ?? 0) + 1;
    this.#ranges.set(block, { latest: new WeakRef(buffer), mappingCount });
    mapping.block = block;
  }

  #release(addon: Addon, mapping: Mapping): void {
    const { block, bytes } = mapping;
    mapping.block = undefined;
    if (block === undefined || --this.#ranges.get(block)!.mappingCount > 0) return;
    this.#ranges.delete(block);
    if (this.#file !== undefined) addon.releaseRange(this.#file, block, bytes);
  }

  #unmapped(addon: Addon, mapping: Mapping): void {
    this.#release(addon, mapping);
    this.#mappings.delete(mapping.address);
    this.#newMappings.delete(mapping);
    this.#closeIfUnused(addon);
  }

  #closeIfUnused(addon: Addon): void {
    if (this.#isChild || this.#file === undefined || this.#childCount > 0 || !this.isEmpty) return;
    addon.closeArena(this.#file);
    this.#file = undefined;
  }
}

function unavailable(reason: string, cause?: unknown): WarmforkError {
  const message = `A shared buffer cannot be used here: ${reason.replace(/\.$/, '')}.`;
  return new WarmforkError('ERR_SERIALIZE', message, cause === undefined ? {} : { cause });
}

export function ownArena(): Arena {
  return (currentRegistry() as Arena | undefined) ?? setRegistry(new Arena());
}
