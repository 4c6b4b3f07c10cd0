// What this process runs on, and whether the addon can work there.
import { readProcFile } from './proc-files.js';

const OTHER_RUNTIMES = { bun: 'Bun', deno: 'Deno', electron: 'Electron' } as const;

/** Undefined on Node itself. Each of the others claims a Node version too. */
export function otherRuntime(): (typeof OTHER_RUNTIMES)[keyof typeof OTHER_RUNTIMES] | undefined {
  return Object.entries(OTHER_RUNTIMES).find(([key]) => Object.hasOwn(process.versions, key))?.[1];
}

/** Unlike Electron, these two cannot act as Node: their flags, executable and sockets are their own. */
export const isBunOrDeno = (): boolean => otherRuntime() === 'Bun' || otherRuntime() === 'Deno';

/**
 * Whether a process with this /proc/self/maps has glibc loaded. The file is libc.so.6, or libc-2.28.so before version
 * 2.34. Alpine's compatibility packages offer the first name too, but as a link, and the map shows where links lead.
 */
export const hasGlibc = (maps: string): boolean => /\/libc(\.so\.6|-2\.\d+\.so)/.test(maps);

/** Why the addon must not be loaded here. It does load on musl, but would misread what the threads are doing. */
export function whyAddonCannotWork(): string | undefined {
  if (process.platform !== 'linux') {
    const names: Record<string, string> = { darwin: 'macOS', win32: 'Windows' };
    return `Forking needs Linux, and this is ${names[process.platform] ?? process.platform}.`;
  }
  const runtime = otherRuntime();
  if (runtime) return `Forking needs a program that runs on Node, and this one runs on ${runtime}.`;
  const maps = readProcFile('/proc/self/maps');
  if (!maps || hasGlibc(maps)) return undefined;
  return "Forking needs glibc, and this Node uses another C library, such as Alpine's musl. To fork in a container, use an image based on Debian, such as node:slim.";
}
