// What the processes of `warmfork/vitest` tell the parent, besides Vitest's own messages.

/** By the URL of each preload: the files that it loads, directly or not. */
export type PreloadedFiles = Map<string, string[]>;

/** Sent after a test file: how many milliseconds each of its external imports took, by path. */
export interface ImportTimes {
  importTimes: Map<string, number>;
}
