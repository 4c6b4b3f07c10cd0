// A command that asks for a password needs the terminal's foreground for its process group. See native/terminal.c.
import { loadAddon } from '../shared/system/addon.js';

let hasTerminal = false;

/** Call it before any user code. Without the addon the process has a session of its own, and so no terminal. */
export function borrowTerminalOnDemand(programPid: number): void {
  hasTerminal = loadAddon().addon?.borrowTerminalOnDemand(programPid) ?? false;
}

/** Call it when user code has ended: a step, `init` or a job. */
export function returnTerminal(): void {
  if (hasTerminal) loadAddon().addon?.returnTerminal();
}
