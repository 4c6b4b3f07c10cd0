// Vitest marks its API for pools as experimental, so warmfork uses it only in the versions that it was tested with.
import { realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { invalidOption } from '../support/errors.js';

const describeUnsupported = (version: string): string =>
  `warmfork works with Vitest 4.1 to 5, and this is Vitest ${version}.`;

/** Says why warmfork does not fork for this version of Vitest. Undefined if it does. */
export function unsupportedVersion(version: string): string | undefined {
  const [major, minor] = version.split('.').map(Number);
  const isSupported = major === 5 || (major === 4 && minor !== undefined && minor >= 1);
  return isSupported ? undefined : describeUnsupported(version);
}

/** Before version 4 Vitest takes only a pool's name, and would fail on this pool with an error that explains nothing. */
export function refuseVitestWithoutPoolApi(): void {
  const [, mainScript] = process.argv;
  if (mainScript === undefined) return;
  let version: string;
  try {
    ({ version } = createRequire(realpathSync(mainScript))('vitest/package.json') as { version: string });
  } catch {
    // Vitest cannot be found from the main script. `ProjectTemplates` later checks the version that really runs.
    return;
  }
  if (Number.parseInt(version) < 4) throw invalidOption(describeUnsupported(version));
}
