// Loggers such as pino write with `fs.write`, and a process that simply exits loses what they have not written yet.
// Waiting for an empty event loop will not do, since a worker may hold servers and timers for ever.
import { createHook, executionAsyncResource } from 'node:async_hooks';
import { setImmediate, setTimeout } from 'node:timers';
import { now } from '../shared/clock.js';
import { loadAddon } from '../shared/system/addon.js';

/** Node's names for the requests that only set up a connection. They can take minutes, and nothing is lost with them. */
const CONNECTING = /^(ConnectWrap|GetAddrInfo|GetNameInfo)/;
/** Its names for the requests that a write is made of, from opening its file to closing it. */
const WRITING = /^(FSReq|CloseReq|FileHandleCloseReq|(Simple)?(Write|Shutdown)Wrap|SendWrap)/;
/** Node does not list all of those. Without the addon, one that began earlier has this long to lead to the next. */
const UNLISTED_MS = 50;
/** A logger that finds a pipe full tries again from a timer. pino's waits for 100 ms. */
const RETRY_MS = 150;

const countActive = (names: RegExp): number =>
  process.getActiveResourcesInfo().filter((name) => names.test(name)).length;

/** `mayBeFull`: a write to stdout or stderr may have been refused, and be waiting for such a timer. */
export async function finishPendingWrites(giveUpAt: number, mayBeFull: boolean): Promise<void> {
  const { addon } = loadAddon();
  const newRequests = new Set<number>();
  const hasRequests = (): boolean =>
    addon ? addon.activeRequests() > countActive(CONNECTING) : newRequests.size + countActive(WRITING) > 0;
  let waitUntil = now() + (mayBeFull && countActive(/^Timeout$/) > 0 ? RETRY_MS : addon ? 0 : UNLISTED_MS);
  const isPending = (): boolean => hasRequests() || now() < waitUntil;
  if (!isPending()) return;

  const init = (id: number, type: string): void => {
    if (type === 'FSREQCALLBACK') newRequests.add(id);
    if (type === 'Timeout' && executionAsyncResource().constructor?.name === 'FSReqCallback')
      waitUntil = now() + RETRY_MS;
  };
  const hook = createHook({ init, after: (id) => void newRequests.delete(id) }).enable();
  // The immediate lets every timer that is due fire first.
  while (isPending() && now() < giveUpAt) await new Promise((resolve) => setTimeout(setImmediate, 1, resolve));
  hook.disable();
}
