// Forking needs /proc/self, parts of which Linux hides if the executable is setuid or setgid, or has capabilities.
import { readProcFile } from '../../shared/system/proc-files.js';

function findPrivilege(): string | undefined {
  const status = readProcFile('/proc/self/status') ?? '';
  const field = (name: string): string[] => new RegExp(`^${name}:\\s*(.*)$`, 'm').exec(status)?.[1]?.split(/\s+/) ?? [];
  const [[realUser, user], [realGroup, group]] = [field('Uid'), field('Gid')];
  if (realUser !== user) return `runs setuid (started by user ${realUser}, running as user ${user})`;
  if (realGroup !== group) return `runs setgid (started by group ${realGroup}, running as group ${group})`;
  // Ambient capabilities come from a supervisor such as systemd, and hide nothing.
  const hasFileCapabilities = user !== '0' && field('CapPrm')[0] !== field('CapAmb')[0];
  return hasFileCapabilities ? 'has file capabilities (see `getcap`)' : undefined;
}

/** Advice to append to a `problem` about /proc, if the executable's privileges caused it. Otherwise empty. */
export function explainHiddenProc(problem: string): string {
  const privilege = problem.includes('/proc') ? findPrivilege() : undefined;
  if (!privilege) return '';
  return ` Linux hides that because ${process.execPath} ${privilege}. Set \`execPath\` to an ordinary copy of Node, and start the program from one.`;
}
