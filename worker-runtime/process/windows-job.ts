// Windows has no process groups. When a worker ends, libuv ends its children but not theirs, such as the command that
// `exec` runs through cmd.exe. native/windows/job.c makes Windows end them all.
import { packageFile } from '../shared/system/package-files.js';

export function endDescendantsWithThisProcess(): void {
  if (process.platform !== 'win32') return;
  try {
    process.dlopen({ exports: {} }, packageFile(`native/win32-${process.arch}.node`));
  } catch {
    // Only the release tarball has that addon, and a flag may forbid addons. docs/toolchains.md states the limit.
  }
}
