// A program may give up root while it has a template, whose workers would go on being root.
import { loadAddon } from '../../worker-runtime/shared/system/addon.js';
import { readProcFile } from '../../worker-runtime/shared/system/proc-files.js';

const CAP_SETGID_OR_SETUID = 0xc0;

let canChange: boolean | undefined;

function isPrivileged(): boolean {
  if (!process.geteuid) return false;
  const [, capabilities = '0'] = /^CapPrm:.*(..)$/m.exec(readProcFile('/proc/self/status') ?? '') ?? [];
  const differ = process.getuid?.() !== process.geteuid() || process.getgid?.() !== process.getegid?.();
  return process.geteuid() === 0 || differ || (Number.parseInt(capabilities, 16) & CAP_SETGID_OR_SETUID) !== 0;
}

/** A value that changes whenever this process's user or groups do. It is asked for each job, and free for ordinary users. */
export function currentCredentials(): unknown {
  if (!(canChange ??= isPrivileged())) return 0;
  const { addon } = loadAddon();
  return (
    addon?.credentialsHash() ??
    [process.getuid?.(), process.geteuid?.(), process.getgid?.(), process.getegid?.(), process.getgroups?.()].join()
  );
}
