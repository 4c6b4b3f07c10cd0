// The memory behind shared buffers. All of a program's buffers are ranges of one sparse file, the arena, so a buffer
// needs no descriptor of its own and is sent as a number. native/arena.c says how the kernel tracks who holds a range.
import { systemClock } from '../clock.js';
import { describeThrown, WarmforkError } from '../errors.js';
import { currentRegistry, setRegistry, type BufferRegistry } from '../shared-buffer-registry.js';
import { loadAddon, type Addon } from '../system/addon.js';

/** Each buffer is a mapping. Linux allows a process 65,530 by default, and V8 crashes if none is left for its heap. */
const MAX_BUFFERS = 30_000;
/** The processes that a worker has started die a moment after it does. */
const DESCENDANTS_EXIT_MS = 1000;

export interface ArenaShare {
  /** For the child. The caller closes it. */
  descriptor: number;
  /** Call it once the child has exited and its last messages have been read. */
  end(): void;
}

interface HeldRange {
  readonly bytes: number;
  latest: WeakRef<ArrayBuffer>;
  /** More than one if a buffer arrived again after it had become garbage, but before that garbage was freed. */
  windowCount: number;
}

/** `block` is unset while a buffer that a step made is still private memory. */
interface Position {
  block: number | undefined;
}

class Arena implements BufferRegistry {
  #file: number | undefined;
  /** Set in a template or a worker, which uses its parent's arena or none. */
  #isChild = false;
  #refusal: string | undefined;
  #childCount = 0;
  #windowCount = 0;
  #newBytes = 0;
  #isSweepDue = false;
  readonly #ranges = new Map<number, HeldRange>();
  readonly #positions = new WeakMap<ArrayBufferLike, Position>();
  readonly #spareAnchors: ArrayBuffer[] = [];

  get isEmpty(): boolean {
    return this.#windowCount === 0;
  }

  has(buffer: ArrayBufferLike): boolean {
    return this.#positions.has(buffer);
  }

  /** Call it when a process starts or has been forked, with the descriptor from its parent. */
  adopt(file: number | undefined): void {
    if (this.#file !== undefined) loadAddon().addon?.close(this.#file);
    this.#file = file;
    this.#isChild = true;
    this.#newBytes = 0;
  }

  refuse(reason: string): void {
    this.#refusal = reason;
  }

  /** With `isPrivate`, the memory moves to the arena only when it is first sent, so a fork until then copies it. */
  create(bytes: number, isPrivate: boolean): ArrayBuffer {
    return this.#using((addon) => {
      const window = this.#createWindow(addon, bytes);
      if (!isPrivate) this.#show(addon, addon.allocateRange(this.#file!, bytes), window);
      return window;
    });
  }

  /** Gives the buffer that another process has sent, which must hold it until this returns. */
  open(block: number, bytes: number): ArrayBuffer {
    return (
      this.#ranges.get(block)?.latest.deref() ??
      this.#using((addon) => this.#show(addon, block, this.#createWindow(addon, bytes)))
    );
  }

  blockOf(buffer: ArrayBuffer): number {
    return (
      this.#positions.get(buffer)!.block ??
      this.#using((addon) => {
        const contents = new Uint8Array(buffer).slice();
        const block = addon.allocateRange(this.#file!, buffer.byteLength);
        new Uint8Array(this.#show(addon, block, buffer)).set(contents);
        return block;
      })
    );
  }

  takeNewBytes(): number {
    const bytes = this.#newBytes;
    this.#newBytes = 0;
    return bytes;
  }

  /** Undefined if that fails. The child then works as usual, but refuses shared buffers. */
  shareWithChild(): ArenaShare | undefined {
    let descriptor: number | undefined;
    try {
      return this.#using((addon) => {
        // Mapping the child's descriptor keeps its ranges held after its death. Otherwise a buffer that it had sent
        // just before could be freed before this process has read that message.
        const anchor = this.#spareAnchors.pop() ?? addon.createWindow(1);
        addon.showInWindow(anchor, (descriptor = addon.reopenArena(this.#file!)));
        this.#childCount++;
        return { descriptor, end: () => this.#childEnded(addon, anchor) };
      });
    } catch {
      if (descriptor !== undefined) loadAddon().addon!.close(descriptor);
      return undefined;
    }
  }

  #childEnded(addon: Addon, anchor: ArrayBuffer): void {
    addon.showInWindow(anchor, -1);
    this.#spareAnchors.push(anchor);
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
      this.#closeIfUnused(addon);
      throw unavailable(describeThrown(error), error);
    }
  }

  #createWindow(addon: Addon, bytes: number): ArrayBuffer {
    if (this.#windowCount === MAX_BUFFERS) {
      const advice = 'A dropped one counts until it is collected. Cut one large buffer into views with subarray()';
      throw new Error(`this process already has ${MAX_BUFFERS}, which is the limit. ${advice}`);
    }
    const position: Position = { block: undefined };
    const window = addon.createWindow(bytes, this.#windowFreed.bind(this, addon, position));
    this.#positions.set(window, position);
    this.#windowCount++;
    return window;
  }

  #show(addon: Addon, block: number, window: ArrayBuffer): ArrayBuffer {
    const bytes = window.byteLength;
    addon.holdRange(this.#file!, block, bytes);
    addon.mapRange(this.#file!, block, bytes, window);
    const windowCount = (this.#ranges.get(block)?.windowCount ?? 0) + 1;
    this.#ranges.set(block, { bytes, latest: new WeakRef(window), windowCount });
    this.#positions.get(window)!.block = block;
    this.#newBytes += bytes;
    return window;
  }

  #windowFreed(addon: Addon, { block }: Position): void {
    const range = this.#ranges.get(block!);
    if (range && --range.windowCount === 0) {
      this.#ranges.delete(block!);
      if (this.#file !== undefined) addon.releaseRange(this.#file, block!, range.bytes);
    }
    this.#windowCount--;
    this.#closeIfUnused(addon);
  }

  #closeIfUnused(addon: Addon): void {
    if (this.#isChild || this.#file === undefined || this.#childCount > 0 || this.#windowCount > 0) return;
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
