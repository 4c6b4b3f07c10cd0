// Linux hides a process's own /proc entries from it when it got privileges from its executable. Forking needs them.
import { readProcFile } from '../../shared/system/proc-files.js';

function findPrivilege(): string | undefined {
  const status = readProcFile('/proc/self/status') ?? '';
  const field = (name: string): string[] => new RegExp(`^${name}:\\s*(.*)$`, 'm').exec(status)?.[1]!.split(/\s+/) ?? [];
  const [[realUser, user], [realGroup, group]] = [field('Uid'), field('Gid')];
  if (realUser !== user) return `runs setuid (started by user ${realUser}, running as user ${user})`;
  if (realGroup !== group) return `runs setgid (started by group ${realGroup}, running as group ${group})`;
  // Ambient capabilities come from a supervisor such as systemd, and hide nothing.
  const hasFileCapabilities = user !== '0' && field('CapPrm')[0] !== field('CapAmb')[0];
  return hasFileCapabilities ? 'has file capabilities (see `getcap`)' : undefined;
}

/** Sentences to follow a `problem` with /proc, if the executable's privileges are its cause. Otherwise nothing. */
export function explainHiddenProc(problem: string): string {
  const privilege = problem.includes('/proc') ? findPrivilege() : undefined;
  if (!privilege) return '';
  return ` Linux hides that because ${process.execPath} ${privilege}. Set \`execPath\` to an ordinary copy of Node, and start the program from one.`;
}
