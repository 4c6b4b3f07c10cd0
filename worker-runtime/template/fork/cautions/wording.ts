// What each caution says: what a step did, what would go wrong in workers that inherit it, and what to change.
import { packageOf } from '../../../loader/packages.js';
import type { Caution, Culprit, Obstacle } from '../../../shared/protocol/bodies.js';
import { describeCallers, sourceOf, type Frame } from '../recording/call-stack.js';
import type { Drawn } from '../recording/draws.js';
import type { Origin } from '../recording/origin.js';

/** A caution, and the same facts as a reason not to fork. */
export interface Finding {
  caution: Caution;
  obstacle: Obstacle & { culprit: Culprit };
}

interface Wording {
  kind: Caution['kind'];
  /** What the step left, such as "a random value". */
  what: string;
  /** What its source did, as in "It was drawn by". */
  verb: string;
  effect: string;
  advice?: string;
}

const MOVE = 'Do that in `init` or in an `afterFork` callback.';

function finding(wording: Wording, { frames, culprit }: Origin, source = 'unknown code'): Finding {
  const { kind, what, verb, effect, advice = MOVE } = wording;
  const callers = describeCallers(frames);
  const origin = callers && `It was ${verb} by ${callers}.`;
  const message = [`In a template step, ${source} left ${what}.`, origin, effect, advice].filter(Boolean).join(' ');
  return { caution: { source, kind, message }, obstacle: { problem: what, origin, culprit, source } };
}

const innermostSource = (frames: Frame[]): string | undefined => frames.map(sourceOf).find(Boolean);

/** Prefers a call in the user's own code, since a framework only listens or opens a database when told to. */
function outermostSource(frames: Frame[]): string | undefined {
  const named = frames.filter(({ file }) => file !== undefined);
  const frame = named.find((one) => !packageOf(one)) ?? named.at(-1);
  return frame && sourceOf(frame);
}

const RANDOM: Wording = {
  kind: 'random',
  what: 'a random value that all workers would share',
  verb: 'drawn',
  effect: 'If it is kept, ids and other values that are made from it repeat from worker to worker.',
};

const DRAWN: Record<Drawn, Wording> = {
  'Math.random': RANDOM,
  crypto: RANDOM,
  pid: {
    kind: 'pid',
    what: "a copy of `process.pid` that would not be a worker's own",
    verb: 'read',
    effect: "If it is kept, every forked worker has the template's pid in its logs, ids or file names.",
  },
  'temporary folder': {
    kind: 'random',
    what: 'a temporary folder that all workers would share',
    verb: 'made',
    effect: "Forked workers can overwrite one another's files there, and the first to exit may remove it.",
  },
  SharedArrayBuffer: {
    kind: 'shared-memory',
    what: 'a SharedArrayBuffer that workers would not share',
    verb: 'made',
    effect: "Each worker gets a private copy of it, and sees neither the template's writes nor another worker's.",
    advice: 'Send a sharedBuffer() from the parent, share state with `expose`, or make it in `init`.',
  },
};

export const drawnValue = (what: Drawn, origin: Origin): Finding =>
  finding(DRAWN[what], origin, innermostSource(origin.frames));

export function unrepairedLibrary(origin: Origin): Finding {
  const what = 'a random value or a pid that warmfork cannot renew in this version of the library';
  const effect = 'Forked workers all start with the same one.';
  return finding({ kind: 'library', what, verb: 'obtained', effect }, origin, innermostSource(origin.frames));
}

export function listeningServer(address: string, origin: Origin): Finding {
  const what = `a server listening on ${address}`;
  const effect =
    'Nothing answers there, since neither a template nor a worker that inherits a server accepts requests.';
  const advice = 'Listen in `init` or in the main program, or pass a server to the workers with `sendHandle`.';
  return finding({ kind: 'server', what, verb: 'opened', effect, advice }, origin, outermostSource(origin.frames));
}

export function openDatabase(library: string, origin: Origin, source = outermostSource(origin.frames)): Finding {
  const what = `a database of ${library} that all workers would share`;
  const effect = 'Forked workers use that connection without its locks, and can repeat random() and randomblob().';
  return finding({ kind: 'database', what, verb: 'opened', effect }, origin, source);
}

export function sqliteRandom(origin: Origin): Finding {
  const what = "a seed in node:sqlite's random generator, which this build of Node cannot renew";
  const effect = 'Forked workers can repeat random() and randomblob().';
  return finding({ kind: 'random', what, verb: 'used', effect }, origin, outermostSource(origin.frames));
}

export function lockedFile(path: string, origin: Origin, source: string): Finding {
  const what = `a native addon's lock on ${path}`;
  const effect = 'Forked workers use that file as if each held the lock, which can corrupt it.';
  return finding({ kind: 'lock', what, verb: 'loaded', effect }, origin, source);
}

export function writableFile(path: string, origin: Origin): Finding {
  const what = `a file open for writing (${path}) that all workers would share`;
  const effect = "Forked workers can read or overwrite one another's data in it.";
  return finding({ kind: 'file', what, verb: 'opened', effect }, origin, outermostSource(origin.frames));
}

export function removablePath(path: string, origin: Origin): Finding {
  const what = `a path (${path}) that a handler of the process's exit may remove`;
  const effect = 'If one does, workers that are forked later lack that path, where spawned ones would create it again.';
  return finding({ kind: 'file', what, verb: 'written', effect }, origin, outermostSource(origin.frames));
}
