// What is asked of one fork, and what comes of it.
import type { ExitStatus, Obstacle } from '../../shared/protocol/bodies.js';

export interface ForkPlan {
  /** The descriptors that the child keeps unchanged, instead of reopening or replacing them. */
  descriptors: number[];
  /** Called in the template. */
  onExit(this: void, status: ExitStatus): void;
}

/** The child gets `inChild`. Its `failure` is set if repairing it failed, in which case it must run no user code. */
export type ForkOutcome =
  { kind: 'made'; pid: number } | { kind: 'refused'; obstacle: Obstacle } | { kind: 'inChild'; failure: unknown };
