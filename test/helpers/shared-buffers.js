// A shared buffer lives until it is collected, so its tests collect garbage and read the size of the file behind it.
import { readdirSync, readlinkSync, statSync } from 'node:fs';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { until } from './processes.js';

setFlagsFromString('--expose-gc');
const gc = runInNewContext('gc');

function arenaPath() {
  const isArena = (path) =>
    statSync(path, { throwIfNoEntry: false }) && readlinkSync(path).includes('warmfork-buffers');
  return readdirSync('/proc/self/fd')
    .map((descriptor) => `/proc/self/fd/${descriptor}`)
    .find(isArena);
}

/** The memory that all shared buffers take, in whole MiB. */
export const sharedMb = () => (arenaPath() ? Math.floor(statSync(arenaPath()).blocks / 2048) : 0);

export const collectUntil = (check) => until(() => (gc(), check()), String(check));

/** Makes the body of a test wait, after its pools have ended, for its buffers and their file to be freed. */
export const withBuffers = (body) => (kit) => {
  kit.after(() => collectUntil(() => !arenaPath()));
  return body(kit);
};
