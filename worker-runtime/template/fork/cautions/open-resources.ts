// Cautions about servers, databases and locks that the steps have left open.
import { readdirSync } from 'node:fs';
import type { AddressInfo } from 'node:net';
import { packageOf } from '../../../loader/packages.js';
import type { Addon } from '../../../shared/system/addon.js';
import { readProcFile } from '../../../shared/system/proc-files.js';
import { sourceOf } from '../recording/call-stack.js';
import { descriptorOf, type Resources } from '../recording/resources.js';
import { listeningServer, lockedFile, openDatabase, sqliteRandom, type Finding } from './wording.js';

/** A server that `stopServers` has stopped no longer reports its address, so the address is kept here. */
const formerAddresses = new WeakMap<object, string>();

function addressOf(server: { address(): AddressInfo | string | null }): string | undefined {
  try {
    const address = formerAddresses.get(server) ?? server.address();
    if (address === null) return undefined;
    return typeof address === 'string' ? address : `port ${address.port}`;
  } catch {
    return undefined; // A datagram socket throws once it is closed.
  }
}

function listListening({ servers, datagramSockets }: Resources) {
  // A datagram socket that only sends is bound too, so only one with a `message` listener counts as a server.
  const receivers = datagramSockets.list().filter(({ resource }) => resource.listenerCount('message') > 0);
  return [...servers.list(), ...receivers].flatMap((server) => {
    const [address, descriptor] = [addressOf(server.resource), descriptorOf(server.resource)];
    return address === undefined || descriptor === undefined ? [] : { ...server, address, descriptor };
  });
}

/** Keeps the template from answering. The servers' objects do not notice, so they are inherited as the steps left them. */
export function stopServers(addon: Addon, resources: Resources): void {
  for (const { resource, address, descriptor } of listListening(resources)) {
    if (!formerAddresses.has(resource)) addon.stopListening(descriptor);
    formerAddresses.set(resource, address);
  }
}

export function openResourceFindings(addon: Addon, resources: Resources): Finding[] {
  const { databases, firstDatabase } = resources;
  const open = databases.list().filter(({ resource }) => resource.isOpen !== false);
  return [
    ...listListening(resources).map((server) => listeningServer(server.address, server)),
    ...open.map((database) => openDatabase('node:sqlite', database)),
    // SQLite's generator is seeded once per process, and outlives the database that used it.
    ...(firstDatabase && !addon.reseedSqlite() ? [sqliteRandom(firstDatabase)] : []),
  ];
}

/** What a native addon opens cannot be intercepted. So this checks which addons are loaded and which files are locked. */
export function nativeFindings(addon: Addon, { libraries }: Resources): Finding[] {
  const addons = [...libraries].filter(([path]) => path.endsWith('.node'));
  if (!addons[0]) return [];
  const sources = addons.map(([file, { frames }]) => (frames[0] && sourceOf(frames[0])) ?? file);
  // better-sqlite3 loads its addon only when the first database is opened.
  const sqlite = addons.find(([file]) => packageOf({ file }) === 'better-sqlite3');
  if (sqlite) return [openDatabase('better-sqlite3', sqlite[1], 'better-sqlite3')];
  const [[, origin], source] = [addons[0], [...new Set(sources)].join(' or ')];
  return readdirSync('/proc/self/fdinfo')
    .filter((name) => readProcFile('/proc/self/fdinfo', name)?.includes('\nlock:'))
    .map((name) => lockedFile(addon.descriptorTarget(Number(name)), origin, source));
}
