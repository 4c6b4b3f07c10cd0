/**
 * The addon's functions for shared buffers. A `holder` is this process's place in the arena's table (native/arena.h),
 * and an `id` names one buffer's range in every process.
 */
export interface ArenaAddon {
  /** Creates the file that holds shared buffers. It is closed when this thread ends, or by `closeArena`. */
  openArena(): number;
  closeArena(file: number): void;
  /** Returns a descriptor of the same file, for another holder. */
  reopenArena(file: number): number;
  /** Whether any process has joined. */
  isArenaUsed(file: number): boolean;
  /** Returns the holder. What it holds stays held while any descriptor or mapping made from `file` is left. */
  joinArena(file: number): number;
  leaveArena(holder: number): void;
  /** Returns the id of a new range, which the holder holds. */
  allocateRange(holder: number, bytes: number): number;
  holdRange(holder: number, id: number): void;
  isHeldElsewhere(holder: number, id: number): boolean;
  /** Frees the range's memory too, unless another process holds it. */
  releaseRange(holder: number, id: number): void;
  dropDeadHolders(holder: number): void;
  /** Frees some of the ranges that nobody holds. Begin with `from` at 0. Returns the next `from`, or 0 at the end. */
  freeUnheldRanges(holder: number, from: number): number;
  /** Returns a list for mappings whose ArrayBuffer has been collected. `onFirst` runs when it ceases to be empty. */
  watchCollectedMappings(onFirst: () => void): number;
  mapRange(holder: number, id: number, bytes: number, collectedList: number): ArrayBuffer;
  /** Unmaps one of the list's mappings, and returns its address. 0 if there is none. */
  unmapCollected(collectedList: number): number;
  /** Replaces a mapping of the range with a private copy. */
  makePrivate(holder: number, id: number, address: number, bytes: number): void;
  /** Copies private memory into a new range, and maps that in its place. */
  makeShared(holder: number, id: number, address: number, bytes: number): void;
  referWeakly(buffer: ArrayBuffer): number;
  followReference(reference: number): ArrayBuffer | undefined;
  deleteReference(reference: number): void;
}
