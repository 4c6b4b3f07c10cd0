// What the cases share. Nothing here leaves a timer, a socket or a pid in the template, so any caution is the library's.
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, readlinkSync } from 'node:fs';
import { createServer, get } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Writable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';

/** The runner's loopback servers: `{ httpUrl, httpPort, redisUrl, statsdPort, statsdLog }`. */
export const servers = JSON.parse(process.env.CORPUS_SERVERS);

/** Asks the kernel, so that a check on a library's pid does not depend on `process.pid`. */
export const ownPid = () => Number(readlinkSync('/proc/self'));

/** Resolves to whether `check` became true in time. */
export async function eventually(check, limitMs = 2000) {
  const giveUpAt = Date.now() + limitMs;
  while (!(await check())) {
    if (Date.now() > giveUpAt) return false;
    await sleep(5);
  }
  return true;
}

/** Resolves to whether the promise was fulfilled in time. */
export function fulfils(promise) {
  let isFulfilled = false;
  promise.then(
    () => (isFulfilled = true),
    () => {},
  );
  return eventually(() => isFulfilled);
}

/** A path that is the same in all workers of a run. */
export const sharedPath = (name) => join(tmpdir(), name);

let folderCount = 0;

/** Not `mkdtemp`, which counts as a random value. */
export const newFolder = () => mkdirSync(sharedPath(`folder-${ownPid()}-${folderCount++}`), { recursive: true });

export const readIfPresent = (path) => (existsSync(path) ? readFileSync(path, 'utf8') : '');

/** A writable stream that keeps each write in its `lines`. */
export function memoryStream() {
  const lines = [];
  const write = (chunk, _encoding, done) => {
    lines.push(String(chunk));
    done();
  };
  return Object.assign(new Writable({ write }), { lines });
}

/** Serves one GET request with `listener` on a free loopback port. Resolves to `{ status, headers, body }`. */
export async function requestOnce(listener, path) {
  const server = createServer(listener).listen(0, '127.0.0.1');
  await once(server, 'listening');
  try {
    const [response] = await once(
      get({ host: '127.0.0.1', port: server.address().port, path, agent: false }),
      'response',
    );
    return { status: response.statusCode, headers: response.headers, body: await text(response) };
  } finally {
    await once(server.close(), 'close');
  }
}
