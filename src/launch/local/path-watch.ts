// A deploy may move or delete folders while the program runs. This file records where a template's paths pointed when
// the template was created, so that a start that fails later can report what has changed.
import { dirname, isAbsolute, join, sep } from 'node:path';
import { WarmforkError } from '../../../worker-runtime/shared/errors.js';
import { bundlePath } from '../../../worker-runtime/shared/system/start-node.js';
import type { TemplateSettings } from '../template-options.js';
import { realPathOf } from './releases.js';

interface WatchedPath {
  path: string;
  /** The real path, with symlinks resolved, at the time when watching began. */
  real: string;
}

const RESTORE = 'Restore it, or give reload() another';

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

/** warmfork's folder, as it was at the first template. */
let own: WatchedPath[] | undefined;

export class PathWatch {
  readonly #paths: (WatchedPath & { name: string; advice: string })[];
  readonly #explained = new WeakSet<Error>();

  constructor({ base, command }: TemplateSettings, previous?: PathWatch) {
    const baseFolder = base.endsWith(sep) ? base : join(dirname(base), sep);
    // If a path no longer exists, only the previous PathWatch knows where it pointed.
    const known = (path: string): WatchedPath[] =>
      [...watch(path), ...(previous ? previous.#paths : []).filter((old) => old.path === path)].slice(0, 1);
    const named = (paths: WatchedPath[], name: string, advice: string) =>
      paths.map((one) => ({ ...one, name, advice }));
    this.#paths = [
      ...named(known(command.cwd), 'The working directory', `${RESTORE} \`cwd\`.`),
      ...named(known(baseFolder), 'The folder that modules resolve from', `${RESTORE} \`base\`.`),
      ...named(known(command.execPath), "Node's executable", 'Restore it, or restart the program.'),
      ...named((own ??= watch(ownFolder())), "warmfork's own folder", 'Restore it, or restart the program.'),
    ];
  }

  /** Adds what has changed to the message of a failed start. */
  explaining<T>(start: Promise<T>): Promise<T> {
    return start.catch((error: unknown) => {
      throw this.#explain(error);
    });
  }

  #explain(error: unknown): unknown {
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
}
