// Builds the members that run jobs, both for a pool and for the result of `pool.with()`.
import { byName } from '../../../worker-runtime/shared/by-name.js';
import { sizeOf, type Payload } from '../../../worker-runtime/shared/frames/payloads.js';
import { createCallable } from '../../support/calls/callable.js';
import { rejectWithCallers } from '../../support/calls/caller-stack.js';
import { map, type Destination } from '../../support/calls/map.js';
import { keepAliveUntil } from '../../support/keep-alive.js';
import type { JobOptions } from '../../support/options/job-options.js';
import type { Job } from '../jobs/job.js';
import { withChanges, withOptions, type JobSettings } from '../settings/job-settings.js';
import { refuseUnenforceable } from '../settings/restrictions.js';
import { PinnedWorkerGone } from '../workers/exit-policy.js';
import type { AnyModule, Caller } from './caller-types.js';
import type { Intake } from './intake.js';
import { stream } from './stream.js';

async function broadcast(intake: Intake, settings: JobSettings, args: unknown[]): Promise<unknown[]> {
  const { workers } = intake.supervisor.scheduler;
  // Each job needs its own payload. Encode them all first, so that either every worker gets the job or none does.
  const payloads = workers.live().map(({ id }) => ({ id, payload: intake.encode([...args]) }));
  intake.checkOpen(settings);
  const results = payloads.map(({ id, payload }) => {
    return new Promise<unknown[]>((resolve, reject) => {
      // A worker that retires or dies before it starts the job is left out of the results.
      const fail = (error: unknown): void => (error instanceof PinnedWorkerGone ? resolve([]) : reject(error));
      const pinned = withChanges(settings, { worker: id, keyHash: undefined });
      intake.accept(payload, pinned, (result) => resolve([result]), fail);
    });
  });
  try {
    return (await Promise.all(results)).flat();
  } catch (error) {
    return await rejectWithCallers(error);
  }
}

const MAX_DEFAULT_WINDOW = 1024;
const TYPICAL_AUTO_LOAD = 16;

function destinationIn(intake: Intake, settings: JobSettings): Destination<Payload, Job> {
  return {
    signal: settings.signal,
    defaultWindow() {
      const { max, load } = intake.supervisor.scheduler.sizes;
      return Math.min(4 * max * (intake.supervisor.settings.isLoadAuto ? TYPICAL_AUTO_LOAD : load), MAX_DEFAULT_WINDOW);
    },
    encode: (item) => intake.encode([item]),
    offer: (payload, resolve, reject) =>
      intake.hasRoom(settings, sizeOf(payload))
        ? intake.accept(payload, settings, resolve, reject)
        : keepAliveUntil(intake.supervisor.awaitingRoom.wait()),
    cancel: (jobs) => intake.supervisor.cancel(jobs),
  };
}

export function createCaller(intake: Intake, settings: JobSettings): Caller {
  if (settings.cpuMs !== undefined) refuseUnenforceable({ limitsCpu: true }, intake.supervisor.lease.launcher);
  const callable = createCallable((args, resolve, reject, isPromised) =>
    intake.submit(args, settings, resolve, reject, isPromised),
  );
  const caller = Object.assign(callable, {
    with: (options: JobOptions) => createCaller(intake, withOptions(settings, options)),
    stream: (...args: unknown[]) => stream(intake, settings, args),
    map: (items: unknown, options: unknown) =>
      map(destinationIn(intake, withChanges(settings, { isTracked: true })), items, options),
    broadcast: (...args: unknown[]) => broadcast(intake, settings, args),
  });
  const named = (name: string): Caller => createCaller(intake, withChanges(settings, { name }));
  let api: AnyModule | undefined;
  let streams: AnyModule | undefined;
  return Object.defineProperties(caller, {
    api: { get: () => (api ??= byName((name) => named(name).call)) },
    streams: { get: () => (streams ??= byName((name) => named(name).stream)) },
  }) as unknown as Caller;
}
