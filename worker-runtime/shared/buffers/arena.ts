// The memory behind shared buffers. All of a program's buffers are ranges of one sparse file, the arena, so a buffer
// needs no descriptor of its own and is sent as a number. native/arena.h says how holders of a range are tracked.
import { assert } from '../assert.js';
import { systemClock } from '../clock.js';
import { codeOf, describeThrown, WarmforkError } from '../errors.js';
import { currentRegistry, setRegistry, type BufferRegistry } from '../shared-buffer-registry.js';
import { loadAddon, type Addon } from '../system/addon.js';
import { readProcFile } from '../system/proc-files.js';
import { Mappings, type Membership } from './mappings.js';

/** These errors fail a child's start. A child started without the arena would refuse buffers for its whole life. */
const SHORTAGES = new Set<unknown>(['EMFILE', 'ENFILE', 'ENOMEM']);
/** The processes that a worker has started die a moment after it does. */
const DESCENDANTS_EXIT_MS = 1000;

export interface ArenaShare {
  /** For the child. The caller closes it. */
  descriptor: number;
  /** Call it once the child has exited and its last messages have been read. */
  end(): void;
}

class Arena implements BufferRegistry, Membership {
  holder: number | undefined;
  #file: number | undefined;
  #mappings: Mappings | undefined;
  /** Set in a template or a worker, which uses its parent's arena or none. */
  #isChild = false;
  #refusal: string | undefined;
  #childCount = 0;
  #isSweepDue = false;
  readonly #unusedWindows: ArrayBuffer[] = [];

  get isEmpty(): boolean {
    return this.#mappings?.isEmpty ?? true;
  }

  /** The size of the buffers that this process has mapped since `markAllOld`, and has not collected. */
  get newBytes(): number {
    return this.#mappings?.newBytes ?? 0;
  }

  /** The memory that Linux counts as private to this process, although it lies in buffers that other processes hold. */
  get borrowedKb(): number {
    const maps = this.isEmpty ? '' : (readProcFile('/proc/self/smaps') ?? '');
    let sum = 0;
    for (const [, address = '', kb] of maps.matchAll(/^(\w+)-.*warmfork-buffers[^]*?^Private_Dirty: +(\d+)/gm))
      if (this.#using((mappings) => mappings.isHeldElsewhere(Number.parseInt(address, 16)))) sum += Number(kb);
    return sum;
  }

  markAllOld(): void {
    this.#mappings?.markAllOld();
  }

  has(buffer: ArrayBufferLike): boolean {
    return this.#mappings?.has(buffer) ?? false;
  }

  /** Call it when a process starts or has been forked, with the descriptor from its parent. */
  adopt(file: number | undefined): void {
    this.#leave();
    if (this.#file !== undefined) loadAddon().addon?.close(this.#file);
    this.#file = file;
    this.#isChild = true;
  }

  refuse(reason: string): void {
    this.#refusal = reason;
  }

  create(bytes: number): ArrayBuffer {
    return this.#using((mappings) => (bytes === 0 ? new ArrayBuffer(0) : mappings.open(bytes)));
  }

  /** Maps a buffer that another process has sent. The sender must hold the buffer until this returns. */
  open(id: number, bytes: number): ArrayBuffer {
    return this.#using((mappings) => mappings.open(bytes, id));
  }

  idOf(buffer: ArrayBuffer): number {
    return this.#using((mappings) => mappings.idOf(buffer));
  }

  /**
   * Call it before a fork, so that each forked worker gets its own copy of a buffer that a step made, as a spawned
   * worker would. Such a buffer becomes private memory until it is next sent. Buffers that came from the parent stay
   * shared: the parent holds them for as long as any process that inherits them runs.
   */
  makeOwnBuffersPrivate(): void {
    if (this.isEmpty) return;
    this.#using((mappings, addon) => {
      addon.dropDeadHolders(this.join());
      mappings.makeOwnPrivate();
    });
  }

  /** Undefined where this system cannot share memory. The child then works as usual, but refuses shared buffers. */
  shareWithChild(): ArenaShare | undefined {
    let descriptor: number | undefined;
    try {
      return this.#using((_mappings, addon, file) => {
        // A mapping keeps a descriptor's lock alive, even after the child has died. Otherwise a buffer that the child
        // had sent just before could be freed before this process has read that message.
        const window = this.#unusedWindows.pop() ?? addon.createWindow(1);
        addon.showInWindow(window, (descriptor = addon.reopenArena(file)));
        this.#childCount++;
        return { descriptor, end: () => this.#childEnded(addon, window) };
      });
    } catch (error) {
      if (descriptor !== undefined) loadAddon().addon?.close(descriptor);
      const { cause } = error as Error;
      if (SHORTAGES.has(codeOf(cause))) throw cause;
      return undefined;
    }
  }

  join(): number {
    if (this.holder !== undefined) return this.holder;
    const { addon } = loadAddon();
    assert(addon && this.#file !== undefined, 'a process joins the arena only while it has the arena open');
    this.holder = addon.joinArena(this.#file);
    return this.holder;
  }

  emptied(): void {
    if (this.#isChild || this.#file === undefined || this.#childCount > 0 || !this.isEmpty) return;
    this.#leave();
    loadAddon().addon?.closeArena(this.#file);
    this.#file = undefined;
  }

  #leave(): void {
    if (this.holder !== undefined) loadAddon().addon?.leaveArena(this.holder);
    this.holder = undefined;
  }

  #childEnded(addon: Addon, window: ArrayBuffer): void {
    addon.showInWindow(window, -1);
    this.#unusedWindows.push(window);
    this.#childCount--;
    this.emptied();
    this.#sweep(addon, 0);
    if (this.#file === undefined || this.#isSweepDue) return;
    this.#isSweepDue = true;
    systemClock.after(DESCENDANTS_EXIT_MS, () => {
      this.#isSweepDue = false;
      this.#sweep(addon, 0);
    });
  }

  /** Frees what only dead processes have held, a few ranges in each turn of the event loop. */
  #sweep(addon: Addon, from: number): void {
    if (this.#file === undefined || (this.holder === undefined && !addon.isArenaUsed(this.#file))) return;
    try {
      if (from === 0) addon.dropDeadHolders(this.join());
      const next = addon.freeUnheldRanges(this.join(), from);
      if (next > 0) systemClock.after(0, () => this.#sweep(addon, next));
    } catch {
      // This process could not join. It tries again when the next child ends.
    }
  }

  /** Runs `action` with the arena open, and explains any failure. */
  #using<Result>(action: (mappings: Mappings, addon: Addon, file: number) => Result): Result {
    const { addon, problem } = loadAddon();
    if (this.#refusal) throw unavailable(this.#refusal);
    if (!addon) throw unavailable(`it needs warmfork's native addon. ${problem}`);
    if (this.#isChild && this.#file === undefined) throw unavailable('the parent could not create shared memory');
    try {
      return action((this.#mappings ??= new Mappings(addon, this)), addon, (this.#file ??= addon.openArena()));
    } catch (error) {
      const isLimited = codeOf(error) === 'EFBIG';
      throw unavailable(isLimited ? 'it needs an unlimited file size (`ulimit -f`)' : describeThrown(error), error);
    } finally {
      this.emptied();
    }
  }
}

function unavailable(reason: string, cause?: unknown): WarmforkError {
  const message = `A shared buffer cannot be used here: ${reason.replace(/\.$/, '')}.`;
  return new WarmforkError('ERR_SERIALIZE', message, cause === undefined ? {} : { cause });
}

export function ownArena(): Arena {
  return (currentRegistry() as Arena | undefined) ?? setRegistry(new Arena());
}
