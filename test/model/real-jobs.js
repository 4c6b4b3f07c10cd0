// The model's jobs in a real worker.
import { appendFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { parent, retire } from 'warmfork/worker';
import { createJobs } from './jobs.js';

/** All processes on a machine share this clock. */
export const now = () => Number(process.hrtime.bigint()) / 1e6;

let log;
export const init = (path) => void (log = path);

export const { work, rows, ask } = createJobs({
  note: (what, id) => appendFileSync(log, `${JSON.stringify({ what, id, pid: process.pid, at: now() })}\n`),
  busy(ms) {
    for (const end = now() + ms; now() < end;);
  },
  sleep,
  crash: () => process.exit(1),
  retire,
  ask: (name) => parent[name](),
});
