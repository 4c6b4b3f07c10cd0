// Loggers such as pino write with `fs.write`, and a process that simply exits loses what they have not written yet.
// Waiting for an empty event loop will not do, since a worker may hold servers and timers for ever.
import { createHook, executionAsyncResource } from 'node:async_hooks';
import { setImmediate, setTimeout } from 'node:timers';
import { now } from '../shared/clock.js';

/** Node's names for the requests that a write is made of, from opening its file to closing it. */
const REQUESTS = /^(FSReq|CloseReq|FileHandleCloseReq|(Simple)?(Write|Shutdown)Wrap|SendWrap)/;
/** A logger that finds a pipe full tries again from a timer. pino's waits for 100 ms. */
const RETRY_MS = 150;

const listActive = process.getActiveResourcesInfo.bind(process);

/** `mayBeFull`: a write to stdout or stderr may have been refused, and be waiting for such a timer. */
export async function finishPendingWrites(giveUpAt: number, mayBeFull: boolean): Promise<void> {
  const hasRequests = (): boolean => listActive().some((name) => REQUESTS.test(name));
  let retriesEndAt = mayBeFull && listActive().includes('Timeout') ? now() + RETRY_MS : 0;
  const isPending = (): boolean => hasRequests() || now() < retriesEndAt;
  if (!isPending()) return;
  const init = (_id: number, type: string): void => {
    if (type === 'Timeout' && executionAsyncResource().constructor?.name === 'FSReqCallback')
      retriesEndAt = now() + RETRY_MS;
  };
  const hook = createHook({ init }).enable();
  // The immediate lets every timer that is due fire first.
  while (isPending() && now() < giveUpAt) await new Promise((resolve) => setTimeout(setImmediate, 1, resolve));
  hook.disable();
}
