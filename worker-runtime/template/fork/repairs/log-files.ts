// A step may leave a file open for appending, such as a log. A spawned worker would open its path anew, and so write to
// the new file after a rotation. A forked one does the same.
import { constants, fstatSync, openSync, statSync, type Stats } from 'node:fs';
import { dirname } from 'node:path';
import type { Addon } from '../../../shared/system/addon.js';
import { readProcFile } from '../../../shared/system/proc-files.js';
import type { WrittenFile, WrittenFiles } from '../recording/written-files.js';

const APPENDING = constants.O_WRONLY | constants.O_APPEND;

const identityOf = (status: Stats | undefined): string => `${status?.dev} ${status?.ino}`;

function statusOf(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}

export class LogFiles {
  readonly #addon: Addon;
  readonly #writtenFiles: WrittenFiles;
  /** By descriptor. `identity` tells whether the descriptor still refers to the same file. */
  #logs = new Map<number, { identity: string; file: WrittenFile; flags: number; mode: number }>();

  constructor(addon: Addon, writtenFiles: WrittenFiles) {
    this.#addon = addon;
    this.#writtenFiles = writtenFiles;
  }

  /** Remembers the logs among these open files. Returns the others, each with what is known of its opening. */
  takeLogs(descriptors: number[]): { descriptor: number; file: WrittenFile | undefined }[] {
    const known = this.#logs;
    this.#logs = new Map();
    return descriptors.flatMap((descriptor) => {
      const identity = identityOf(fstatSync(descriptor));
      const log = known.get(descriptor);
      const file = log?.identity === identity ? log.file : this.#find(descriptor);
      if (!file?.appending || !statusOf(dirname(file.path))) return { descriptor, file };
      this.#logs.set(descriptor, { identity, file, ...file.appending });
      return [];
    });
  }

  /** Call it when a child is put to work. */
  reopen(): void {
    for (const [descriptor, { file, flags, mode }] of this.#logs)
      this.#addon.replaceDescriptor(descriptor, openSync(file.path, flags, mode));
  }

  #find(descriptor: number): WrittenFile | undefined {
    const [identity, target] = [identityOf(fstatSync(descriptor)), this.#addon.descriptorTarget(descriptor)];
    const files = this.#writtenFiles.list();
    const matches = files.filter(({ path }) => identityOf(statusOf(path)) === identity);
    const [, octalFlags = '0'] = /^flags:\s*(\d+)/m.exec(readProcFile(`/proc/self/fdinfo/${descriptor}`) ?? '') ?? [];
    const appends = (Number.parseInt(octalFlags, 8) & APPENDING) === APPENDING;
    const deleted = files.find(({ path }) => `${path} (deleted)` === target);
    return (
      matches.find(({ appending }) => appends === (appending !== undefined)) ??
      (deleted && { ...deleted, appending: undefined })
    );
  }
}
