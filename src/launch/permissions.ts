// Under Node's permission model a start would fail on one missing flag after another. This names them all at once.
import type { NodeCommand } from '../../worker-runtime/shared/protocol/bodies.js';
import { loadAddon } from '../../worker-runtime/shared/system/addon.js';
import { unpackedFolder } from '../../worker-runtime/shared/system/package-files.js';
import { HAS_PROCESS_GROUPS } from '../../worker-runtime/shared/system/process-group.js';
import { hasFlag, isRestricted } from '../../worker-runtime/shared/system/start-node.js';
import { invalidOption } from '../support/errors.js';

/** `process.permission` exists only under the permission model. */
const isDenied = (scope: string, path?: string): boolean =>
  (process.permission as NodeJS.ProcessPermission | undefined)?.has(scope, path) === false;

function missingInParent(): string[] {
  const folder = unpackedFolder();
  const forBundle = ['read', 'write'].filter((access) => folder && isDenied(`fs.${access}`, folder));
  return [
    ...(isDenied('child') ? ['--allow-child-process'] : []),
    // The pattern also covers later versions of warmfork, whose folders have another hash.
    ...forBundle.map((access) => `--allow-fs-${access}=${folder!.replace(/[^-]*$/, '*')}`),
  ];
}

function missingInWorkers(command: NodeCommand): string[] {
  if (!isRestricted(command) || hasFlag(command, '--allow-worker')) return [];
  // Without the addon, a thread watches for the parent's death: see watchdog.ts.
  return HAS_PROCESS_GROUPS && !loadAddon().addon ? ['--allow-worker'] : [];
}

export function refuseMissingPermissions(command: NodeCommand): void {
  const missing = [...missingInParent(), ...missingInWorkers(command)];
  if (missing.length === 0) return;
  const toFork =
    isRestricted(command) && !hasFlag(command, '--allow-addons') ? ' To fork them, add --allow-addons too.' : '';
  throw invalidOption(`Node's permission model keeps workers from starting. Add ${missing.join(' ')}.${toFork}`);
}
