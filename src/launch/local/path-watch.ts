// A deploy may move or delete folders while the program runs. This file records where a template's paths pointed when
// the template was created, so that a start that fails later can report what has changed.
import { realpathSync } from 'node:fs';
import { dirname, isAbsolute, join, sep } from 'node:path';
import { WarmforkError } from '../../../worker-runtime/shared/errors.js';
import { bundlePath } from '../../../worker-runtime/shared/system/start-node.js';
import { warnOnce } from '../../support/errors.js';
import type { TemplateSettings } from '../template-options.js';

interface WatchedPath {
  path: string;
  /** The real path, with symlinks resolved, at the time when watching began. */
  real: string;
}

const RESTORE = 'Restore it, or give reload() another';

/** Unlike `realpathSync`, the native function has no cache. */
function realPathOf(path: string): string | undefined {
  try {
    return realpathSync.native(path);
  } catch {
    return undefined;
  }
}

/** Returns an empty array if the path is not absolute or does not exist. */
function watch(path: string | undefined): WatchedPath[] {
  const real = path && isAbsolute(path) && realPathOf(path);
  return real ? [{ path, real }] : [];
}

function ownFolder(): string | undefined {
  try {
    return dirname(bundlePath('runtime.cjs'));
  } catch {
    return undefined; // Starting the template fails too, and reports the cause.
  }
}

let atFirstTemplate: { own: WatchedPath[]; entries: WatchedPath[] } | undefined;

/**
 * `own` is warmfork's folder. `entries` are `process.argv[1]` and `$PWD`: unlike Node's other paths, these two keep the
 * symlinks through which the program was started.
 */
function programPaths(): NonNullable<typeof atFirstTemplate> {
  return (atFirstTemplate ??= {
    own: watch(ownFolder()),
    entries: [process.argv[1], process.env.PWD].flatMap(watch),
  });
}

/** Describes the symlink in `path` that has been repointed, if `folder` is inside the symlink's old target. */
function movedLinkAbove(folder: string, { path, real }: WatchedPath): string | undefined {
  let now = realPathOf(path);
  if (now === undefined || now === real) return undefined;
  const lastPart = (of: string): string => of.slice(dirname(of).length);
  while (path !== dirname(path) && lastPart(path) === lastPart(real) && lastPart(path) === lastPart(now)) {
    [path, real, now] = [dirname(path), dirname(real), dirname(now)];
  }
  return folder.startsWith(join(real, sep)) ? `${path} now leads to ${now}` : undefined;
}

export class PathWatch {
  readonly #baseFolder: string;
  readonly #paths: (WatchedPath & { name: string; advice: string })[];
  readonly #explained = new WeakSet<Error>();

  constructor({ base, command }: TemplateSettings, previous?: PathWatch) {
    this.#baseFolder = base.endsWith(sep) ? base : join(dirname(base), sep);
    // If a path no longer exists, only the previous PathWatch knows where it pointed.
    const known = (path: string): WatchedPath[] =>
      [...watch(path), ...(previous ? previous.#paths : []).filter((old) => old.path === path)].slice(0, 1);
    const named = (paths: WatchedPath[], name: string, advice: string) =>
      paths.map((one) => ({ ...one, name, advice }));
    this.#paths = [
      ...named(known(command.cwd), 'The working directory', `${RESTORE} \`cwd\`.`),
      ...named(known(this.#baseFolder), 'The folder that modules resolve from', `${RESTORE} \`base\`.`),
      ...named(known(command.execPath), "Node's executable", 'Restore it, or restart the program.'),
      ...named(programPaths().own, "warmfork's own folder", 'Restore it, or restart the program.'),
    ];
  }

  /** Adds what has changed to the message of a failed start. */
  explain(error: unknown): unknown {
    if (!(error instanceof WarmforkError) || error.code !== 'ERR_WORKER_START' || this.#explained.has(error))
      return error;
    this.#explained.add(error);
    const changes = this.#paths.flatMap(({ name, path, real, advice }) => {
      const now = realPathOf(path);
      if (now === undefined) return `\n${name}, ${path}, no longer exists. ${advice}`;
      return now === real ? [] : `\n${name}, ${path}, led to ${real} and now leads to ${now}.`;
    });
    const { message } = error;
    error.message += changes.join('');
    error.stack = error.stack?.replace(message, () => error.message);
    return error;
  }

  /** Warns if a symlink such as `current` points to a new release, but `reload()` is about to read the old release. */
  warnIfReleaseIsOld(): void {
    const move = programPaths()
      .entries.map((entry) => movedLinkAbove(this.#baseFolder, entry))
      .find(Boolean);
    if (!move) return;
    warnOnce(
      `${move}, but reload() reads modules from ${this.#baseFolder} as before. Give it the new \`base\` and \`cwd\`.`,
      'WARMFORK_OLD_RELEASE',
      move,
    );
  }
}
