// The text of each caution: what will go wrong, and what to change.
import type { Caution } from '../../../shared/protocol/bodies.js';
import type { Drawn } from '../recording/draws.js';

const OR_SPAWN = "or set `launch: 'spawn'`";
const MOVE = `Do that in \`init\` or in an \`afterFork\` callback, ${OR_SPAWN}.`;

const RANDOM = {
  kind: 'random',
  did: 'kept a random value',
  effect:
    'Every forked worker has the same one, so ids and other values that are made from it repeat from worker to worker.',
} as const;

const KEPT: Record<Drawn, { kind: Caution['kind']; did: string; effect: string }> = {
  'Math.random': RANDOM,
  crypto: RANDOM,
  pid: {
    kind: 'pid',
    did: 'kept `process.pid`',
    effect: "Every forked worker has the template's pid there, in its logs, ids or file names.",
  },
  'temporary folder': {
    kind: 'random',
    did: 'made a temporary folder',
    effect: "Every forked worker uses that same folder, where they can overwrite one another's files.",
  },
  SharedArrayBuffer: {
    kind: 'shared-memory',
    did: 'made a SharedArrayBuffer',
    effect: "Each worker gets a private copy of it, and sees neither the template's writes nor another worker's.",
  },
};

export function keptValue(source: string, what: Drawn, place: string): Caution {
  const { kind, did, effect } = KEPT[what];
  const advice =
    kind === 'shared-memory'
      ? 'Send a sharedBuffer() from the parent, share state with `expose`, or make it in `init`.'
      : MOVE;
  return { source, kind, message: `In a template step, ${source} ${did} (${place}). ${effect} ${advice}` };
}

export function listeningServer(source: string, address: string, place: string): Caution {
  const message =
    `In a template step, ${source} left a server listening on ${address} (${place}). The template process answers its ` +
    'requests and no worker does, and on a fixed address `reload()` fails with EADDRINUSE. Listen only in the main ' +
    'program, or pass a server to the workers with `sendHandle`.';
  return { source, kind: 'server', message };
}

export function openDatabase(source: string, library: string, place: string): Caution {
  const message =
    `A template step has opened a database with ${library} (${place}). Forked workers would share that connection ` +
    `without its locks, and could repeat random() and randomblob(). Open databases in \`init\`, ${OR_SPAWN}.`;
  return { source, kind: 'database', message };
}

export function sqliteRandom(source: string, place: string): Caution {
  const message =
    `A template step has used node:sqlite (${place}), whose random generator cannot be reseeded in this build of Node. ` +
    `Forked workers can repeat random() and randomblob(). Open databases in \`init\`, ${OR_SPAWN}.`;
  return { source, kind: 'random', message };
}

export function lockedFile(source: string, path: string): Caution {
  const message =
    `In a template step, ${source} locked ${path}. Forked workers use that file as if each held the lock, which can ` +
    `corrupt it. Open it in \`init\`, ${OR_SPAWN}.`;
  return { source, kind: 'lock', message };
}

export function unknownVersion(source: string): Caution {
  const message = `This version of ${source} is not known, and forked workers may share its state. Load it in \`init\`.`;
  return { source, kind: 'library', message };
}
