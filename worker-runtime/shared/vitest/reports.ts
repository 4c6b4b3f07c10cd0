// What the processes of `warmfork/vitest` tell the parent, besides Vitest's own messages.

export interface Preloaded {
  /** The files that it loads, directly or not. */
  paths: string[];
  /** Those of them whose state is changed by another of its packages, as a plugin changes what it plugs into. */
  changedPaths: string[];
}

/** By the URL of each preload. */
export type PreloadReport = Map<string, Preloaded>;

/** Sent after a test file: how many milliseconds each of its external imports took, by path. */
export interface ImportTimes {
  importTimes: Map<string, number>;
}
