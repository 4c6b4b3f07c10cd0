// Cautions about servers, databases and locks that the steps have left open.
import { readdirSync } from 'node:fs';
import type { AddressInfo } from 'node:net';
import type { Caution } from '../../../shared/protocol/bodies.js';
import type { Addon } from '../../../shared/system/addon.js';
import { packageOf, sourceOf, type Frame } from '../recording/call-stack.js';
import type { Resources } from '../recording/resources.js';
import { readText } from './syntax.js';
import { listeningServer, lockedFile, openDatabase, sqliteRandom } from './wording.js';

/** Prefers a call in the user's own code, since a framework only listens or opens a database when told to. */
function responsibleCall(frames: Frame[]): { source: string; place: string } {
  const named = frames.filter(({ file }) => file !== undefined);
  const frame = named.find((one) => !packageOf(one)) ?? named.at(-1);
  return frame ? { source: sourceOf(frame)!, place: frame.place } : { source: 'a callback', place: 'place unknown' };
}

function addressOf(server: { address(): AddressInfo | string | null }): string | undefined {
  try {
    const address = server.address();
    return typeof address === 'string' ? address : (address ?? undefined) && `port ${address!.port}`;
  } catch {
    return undefined; // A datagram socket throws once it is closed.
  }
}

export function openResourceCautions({ servers, datagramSockets, databases }: Resources): Caution[] {
  // A datagram socket that only sends is bound too, so only one with a `message` listener counts as a server.
  const receivers = datagramSockets.list().filter(({ resource }) => resource.listenerCount('message') > 0);
  const listening = [...servers.list(), ...receivers].flatMap(({ resource, frames }) => {
    const [address, { source, place }] = [addressOf(resource), responsibleCall(frames)];
    return address === undefined ? [] : listeningServer(source, address, place);
  });
  const open = databases.list().flatMap(({ resource, frames }) => {
    const { source, place } = responsibleCall(frames);
    return resource.isOpen === false ? [] : openDatabase(source, 'node:sqlite', place);
  });
  return [...listening, ...open];
}

/** SQLite's generator is seeded once per process, and outlives the database that used it. */
export function sqliteRandomCautions(addon: Addon, { firstDatabaseFrames }: Resources): Caution[] {
  if (!firstDatabaseFrames || addon.reseedSqlite()) return [];
  const { source, place } = responsibleCall(firstDatabaseFrames);
  return [sqliteRandom(source, place)];
}

/**
 * Files that a native addon opens cannot be intercepted. So this checks which addons are loaded and which files are
 * locked.
 */
export function nativeCautions(addon: Addon, { libraries }: Resources): Caution[] {
  const addons = [...libraries].filter(([path]) => path.endsWith('.node'));
  if (addons.length === 0) return [];
  const sources = addons.map(([file, frames]) => (frames[0] && sourceOf(frames[0])) ?? file);
  // better-sqlite3 loads its addon only when the first database is opened.
  const sqlite = addons.find(([file]) => packageOf({ file }) === 'better-sqlite3');
  if (sqlite) return [openDatabase('better-sqlite3', 'better-sqlite3', responsibleCall(sqlite[1]).place)];
  const isLocked = (name: string) => readText(`/proc/self/fdinfo/${name}`)?.includes('\nlock:');
  const locked = readdirSync('/proc/self/fdinfo').filter(isLocked);
  return locked.map((name) => lockedFile([...new Set(sources)].join(' or '), addon.descriptorTarget(Number(name))));
}
