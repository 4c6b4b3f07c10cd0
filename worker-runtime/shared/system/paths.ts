import { join, sep } from 'node:path';

/** A folder counts as inside itself. */
export const isInside = (path: string, folder: string): boolean => join(path, sep).startsWith(join(folder, sep));

/** Where `path` would be if the folder `from` were moved. */
export const moveFolder = (path: string, from: string, to: string): string =>
  isInside(path, from) ? to + path.slice(from.length) : path;
