// Captures call stacks, and describes them as files, lines and packages.
import { findSourceMap } from 'node:module';
import { fileURLToPath } from 'node:url';
import { internal } from '../../../builtins/internals.js';
import { packageOf } from '../../../loader/packages.js';

/** A call in the user's code or in a package. */
export interface Frame {
  /** Undefined for `eval` and `new Function` code. The code of an `eval` step has the template's base instead. */
  file: string | undefined;
  /** The file and line, for messages. */
  place: string;
  functionName: string;
}

export type CallSite = NodeJS.CallSite & { getPosition(): number };

export const MAX_FRAMES = 64;
/** How many of the runtime's calls lie between an observed call and `callSites`, at most. */
const OWN_FRAMES = 5;

/** The names of the runtime's files all start with "runtime". */
const OWN_FILES = import.meta.url.startsWith('file:') ? fileURLToPath(new URL('runtime', import.meta.url)) : '\0';
let formatters: WeakMap<object, unknown> | undefined;

/**
 * The current stack, innermost first, without the runtime's own calls. Undefined if stack traces are disabled and
 * `Error` is frozen. It does not touch `Error.prepareStackTrace`, which user code may have set.
 */
export function callSites(limit: number): CallSite[] | undefined {
  formatters ??= internal<{ overrideStackTrace: WeakMap<object, unknown> }>('errors')?.overrideStackTrace;
  if (!formatters) return undefined;
  const holder: { stack?: unknown } = {};
  const { stackTraceLimit } = Error;
  formatters.set(holder, (_error: unknown, sites: CallSite[]) => sites);
  Reflect.set(Error, 'stackTraceLimit', limit + OWN_FRAMES);
  Error.captureStackTrace(holder, callSites);
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  const { stack } = holder;
  const sites = Array.isArray(stack) ? (stack as CallSite[]) : [];
  if (sites.length === 0) return undefined;
  return sites.filter((site) => !site.getFileName()?.startsWith(OWN_FILES)).slice(0, limit);
}

export const isInNode = (site: CallSite): boolean => site.getFileName()?.startsWith('node:') ?? false;

function placeOf(site: CallSite, name: string, file: string): string {
  const [line, column] = [site.getLineNumber(), site.getColumnNumber()];
  if (line === null || column === null) return file;
  const origin = findSourceMap(name)?.findOrigin(line, column);
  const isOfSameFile = origin && 'fileName' in origin && [name, `file://${name}`].includes(origin.fileName);
  return `${file}:${isOfSameFile ? origin.lineNumber : line}`;
}

function describeSite(site: CallSite): Pick<Frame, 'file' | 'place'> {
  const name = site.getFileName();
  if (name) {
    const file = name.startsWith('file:') ? fileURLToPath(name) : name;
    return { file, place: placeOf(site, name, file) };
  }
  // The code of an `eval` step is recognized by its origin, the `compile` function in loader/module-loader.ts.
  const [, base] =
    /^eval at (?:\S+\.)?compile \((.*?)(?:\[warmfork\])?:\d+:\d+\)$/.exec(site.getEvalOrigin() ?? '') ?? [];
  return { file: base, place: base ? 'an `eval` step' : 'evaluated code' };
}

/** Calls inside Node are left out. */
export function toFrames(sites: CallSite[]): Frame[] {
  return sites
    .filter((site) => !isInNode(site) && (site.getFileName() || site.isEval()))
    .map((site) => ({ ...describeSite(site), functionName: site.getFunctionName() ?? '' }));
}

export function currentFrames(): Frame[] {
  return toFrames(callSites(MAX_FRAMES) ?? []);
}

/** The package that a frame is in, or else its file. */
export const sourceOf = (frame: Frame): string | undefined => packageOf(frame) ?? frame.file;

/** Drops the innermost frame, and the frames directly after it that are in the same package. */
export function callersOutside(frames: Frame[]): Frame[] {
  const packages = frames.map(packageOf);
  const index = packages.findIndex((name) => name !== packages[0]);
  return index < 0 ? [] : frames.slice(index);
}

const MAX_NAMED_SOURCES = 4;

/** Such as "thread-stream (…/index.js:55), called by pino (…/transport.js:21), called by /app/log.js:2". */
export function describeCallers(frames: Frame[]): string | undefined {
  const named = frames.filter((frame) => frame.file !== undefined);
  const usersFrame = named.find((frame) => !packageOf(frame));
  const inPackages = usersFrame ? named.slice(0, named.indexOf(usersFrame)) : named;
  const packages = inPackages.map(packageOf);
  const firstOfEach = inPackages.filter((_frame, at) => packages[at] !== packages[at - 1]);
  // Keep the innermost package and the outermost ones, which are those that the user knows.
  firstOfEach.splice(1, Math.max(0, firstOfEach.length - MAX_NAMED_SOURCES));
  const parts = firstOfEach.map((frame) => `${packageOf(frame)} (${frame.place})`);
  return [...parts, ...(usersFrame ? [usersFrame.place] : [])].join(', called by ') || undefined;
}
