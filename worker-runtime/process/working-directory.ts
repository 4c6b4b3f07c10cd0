// A spawned worker enters its working directory by path. A forked one inherits the template's, even if that folder has
// been deleted and made anew since.
import { realpathSync } from 'node:fs';

// Taken now, because a step may replace them.
const realPathOf = realpathSync.native;
const changeDirectory = process.chdir.bind(process);

let noted: string | undefined;

function currentDirectory(): string | undefined {
  try {
    return realPathOf('.');
  } catch {
    return undefined;
  }
}

/** In a template, after its steps. */
export function noteWorkingDirectory(): void {
  noted = currentDirectory() ?? noted;
}

/** In a forked child, as it is put to work. */
export function reenterWorkingDirectory(): void {
  if (noted === undefined || currentDirectory() !== undefined) return;
  try {
    changeDirectory(noted);
  } catch {
    // Nothing has taken its place. Jobs that use no relative path still work.
  }
}
