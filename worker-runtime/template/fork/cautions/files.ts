// Cautions about files that the steps have written.
import { existsSync } from 'node:fs';
import type { Addon } from '../../../shared/system/addon.js';
import type { Origin } from '../recording/origin.js';
import type { WrittenFiles } from '../recording/written-files.js';
import type { LogFiles } from '../repairs/log-files.js';
import { removablePath, writableFile, type Finding } from './wording.js';

const UNKNOWN: Origin = { frames: [], culprit: 'later' };

/** `descriptors` are the files that user code holds open for writing. */
export function openFileFindings(addon: Addon, logFiles: LogFiles, descriptors: number[]): Finding[] {
  return logFiles
    .takeLogs(descriptors)
    .map(({ descriptor, file }) => writableFile(file?.path ?? addon.descriptorTarget(descriptor), file ?? UNKNOWN));
}

/** Everything through which code can run as the process ends. signal-exit replaces `emit` and `reallyExit`. */
export const listExitHandlers = (): unknown[] => [
  ...['emit', 'reallyExit'].map((name): unknown => Reflect.get(process, name)),
  ...['exit', 'SIGTERM', 'SIGINT'].flatMap((event) => process.listeners(event as 'exit')),
];

/** `known` are the exit handlers from before the steps. A log is left out, since each worker opens it again. */
export function removablePathFindings(writtenFiles: WrittenFiles, known: unknown[]): Finding[] {
  if (listExitHandlers().every((handler) => known.includes(handler))) return [];
  const file = writtenFiles
    .list()
    .find(
      ({ path, appending, culprit }) =>
        culprit !== 'preload' && !appending && !path.startsWith('/dev/') && existsSync(path),
    );
  return file ? [removablePath(file.path, file)] : [];
}
