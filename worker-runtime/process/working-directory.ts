// A spawned worker enters its working directory by path. A forked worker inherits the template's, even if that folder
// has since been deleted and recreated. In that case the forked worker enters it again by path.
import { realpathSync } from 'node:fs';

// Saved at load, because the build's rewrite takes `realpathSync` but not its properties.
const realPathOf = realpathSync.native;

let templateDirectory: string | undefined;

function currentDirectory(): string | undefined {
  try {
    return realPathOf('.');
  } catch {
    return undefined;
  }
}

/** Call it in a template, after its steps. */
export function noteWorkingDirectory(): void {
  templateDirectory = currentDirectory() ?? templateDirectory;
}

/** Call it in a forked child, before the child runs user code. */
export function reenterWorkingDirectory(): void {
  if (templateDirectory === undefined || currentDirectory() !== undefined) return;
  try {
    process.chdir(templateDirectory);
  } catch {
    // The folder has not been recreated. Jobs that use no relative path still work.
  }
}
