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

const [major = 0, minor = 0] = process.versions.node.split('.').map(Number);

/** From 26.11, Node counts any socket that is opened from a descriptor as the network, even one end of a pair. */
const NEEDS_NETWORK = major > 26 || (major === 26 && minor >= 11);

function missingForBundle(): string[] {
  const folder = unpackedFolder();
  if (!folder) return [];
  // The pattern also covers later versions of warmfork, whose folders have another hash.
  const pattern = folder.replace(/[^-]*$/, '*');
  const denied = ['read', 'write'].filter((access) => isDenied(`fs.${access}`, folder));
  return denied.map((access) => `--allow-fs-${access}=${pattern}`);
}

function missingInParent(): string[] {
  return [
    ...(isDenied('child') ? ['--allow-child-process'] : []),
    ...(NEEDS_NETWORK && isDenied('net') && loadAddon().addon ? ['--allow-net'] : []),
    ...missingForBundle(),
  ];
}

function missingInWorkers(command: NodeCommand): string[] {
  if (!isRestricted(command)) return [];
  const needed = [
    // Without the addon, a thread watches for the parent's death: see watchdog.ts.
    ...(HAS_PROCESS_GROUPS && !loadAddon().addon ? ['--allow-worker'] : []),
    // Another executable may be an older Node, which would refuse the flag.
    ...(NEEDS_NETWORK && command.execPath === process.execPath ? ['--allow-net'] : []),
  ];
  return needed.filter((flag) => !hasFlag(command, flag));
}

export function refuseMissingPermissions(command: NodeCommand): void {
  const missing = [...new Set([...missingInParent(), ...missingInWorkers(command)])];
  if (missing.length === 0) return;
  const toFork =
    isRestricted(command) && !hasFlag(command, '--allow-addons') ? ' To fork them, add --allow-addons too.' : '';
  throw invalidOption(`Node's permission model keeps workers from starting. Add ${missing.join(' ')}.${toFork}`);
}
