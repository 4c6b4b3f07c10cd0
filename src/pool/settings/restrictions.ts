// Refuses a pool's `limits`, `uid` and `gid` where they cannot be enforced. A worker also refuses what it cannot impose.
import type { Restrictions } from '../../../worker-runtime/shared/protocol/bodies.js';
import type { Launcher } from '../../launch/launcher.js';
import { invalidOption } from '../../support/errors.js';
import type { PoolOptions } from '../../support/options/pool-options.js';

export function resolveRestrictions({ limits, uid, gid, nice }: PoolOptions): Restrictions {
  const memoryMb = limits?.memoryMb === Infinity ? undefined : limits?.memoryMb;
  return { memoryMb, limitsCpu: (limits?.cpuMs ?? Infinity) < Infinity, uid, gid, nice };
}

export function refuseUnenforceable({ memoryMb, limitsCpu, uid, gid }: Restrictions, launcher: Launcher): void {
  const problem =
    (memoryMb !== undefined || limitsCpu ? launcher.whyCannot('limit') : undefined) ??
    (uid !== undefined || gid !== undefined ? launcher.whyCannot('change user') : undefined);
  if (problem) throw invalidOption(problem);
}
