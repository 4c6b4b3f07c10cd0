// Many deploys point a link such as `current` at a new folder. Node has resolved that link in the paths of the program's
// modules, so a reload would read the old release again unless its paths are moved.
import { lstatSync, realpathSync } from 'node:fs';
import { dirname, isAbsolute } from 'node:path';
import { isInside, moveFolder } from '../../../worker-runtime/shared/system/paths.js';
import type { Release, TemplateSettings } from '../template-options.js';

/** Unlike `realpathSync`, the native function has no cache. */
export function realPathOf(path: string): string | undefined {
  try {
    return realpathSync.native(path);
  } catch {
    return undefined;
  }
}

function linksIn(path: string | undefined): Release[] {
  if (!path || !isAbsolute(path) || path === dirname(path)) return [];
  const real = realPathOf(path);
  if (real === path) return [];
  const own = real && lstatSync(path).isSymbolicLink() ? [{ link: path, first: real, current: real }] : [];
  return [...own, ...linksIn(dirname(path))];
}

let programLinks: Release[] | undefined;

/** Call it with the first template. Unlike Node's other paths, these two keep the links that the program was started through. */
export function noteProgramLinks(): Release[] {
  return (programLinks ??= [process.argv[1], process.env.PWD].flatMap(linksIn));
}

/** Moves `base` and `cwd` to where the program's link now leads, if they lie in an earlier release. */
export function inNewestRelease(settings: TemplateSettings): TemplateSettings {
  const { base, command } = settings;
  const hasMoved = ({ link, first }: Release): boolean => isInside(base, first) && realPathOf(link) !== first;
  const release = settings.release ?? noteProgramLinks().find(hasMoved);
  const current = release && realPathOf(release.link);
  if (!current) return settings;
  const move = (path: string): string => moveFolder(path, release.current, current);
  return {
    ...settings,
    base: move(base),
    command: { ...command, cwd: move(command.cwd) },
    release: { ...release, current },
  };
}
