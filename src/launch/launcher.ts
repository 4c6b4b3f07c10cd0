import type { Caution, Launch } from '../../worker-runtime/shared/protocol/bodies.js';
import type { ProcessExtras } from '../process/create-process.js';
import type { RuntimeProcess } from '../process/runtime-process.js';
import type { RecordedStep } from './steps.js';
import type { ReloadOptions } from './template-options.js';

/** How workers are made. */
export interface LaunchInfo {
  /**
   * `'fork'` if workers inherit every step. `'precompiled'` if they inherit compiled code and run some or all of the
   * steps themselves. `'spawn'` if each is a fresh Node that runs all steps.
   */
  launch: Launch;
  /** Why `launch` is not `'fork'`. */
  reason?: string;
}

/** What `pool.ready()` resolves to. The result of `template.ready()` also has `pid`. */
export interface ReadyInfo extends LaunchInfo {
  /** How workers that inherit every step could differ from spawned ones. Empty if workers are spawned. */
  cautions: Caution[];
}

/** A template that is ready to make workers. */
export interface TemplateInfo extends LaunchInfo {
  /** The pid of the template process. For `remote()`, the pid of the remote process that ran the steps as a test. */
  pid: number;
}

/** A source of processes that have run a list of steps. Its promises reject only with a WarmforkError. */
export interface Launcher {
  /** `base` is where modules resolve from in the parent, and `workersBase` is where they resolve from in workers. */
  readonly base: string;
  readonly workersBase: string;
  readonly steps: readonly RecordedStep[];
  /** How the latest worker was made. */
  readonly info: ReadyInfo | undefined;
  /**
   * Returns a launcher with one more step. The caller's reference (see `hold`) now counts on the returned launcher, and
   * other holders of this one do not see the step.
   */
  withStep(step: RecordedStep): Launcher;
  /** Returns a new launcher with the same settings, which runs `steps` from the beginning. */
  recreate(steps: readonly RecordedStep[]): Launcher;
  /** Returns a new launcher with the same steps and changed settings. Throws if the changes are invalid for it. */
  reloaded(changes: ReloadOptions): Launcher;
  ready(): Promise<TemplateInfo & ReadyInfo>;
  /** Why its workers cannot enforce `limits`, or take a `uid` or `gid`. Undefined if nothing is known against it. */
  whyCannot(what: 'limit' | 'change user'): string | undefined;
  /** A hint that a worker will be requested soon. */
  prepareAhead(): void;
  /**
   * Resolves to a process whose `readyTimeoutMs` deadline is still running; the caller must clear that deadline. If the
   * promise rejects, including when `signal` aborts, no process is left behind.
   */
  launch(signal: AbortSignal, extras: ProcessExtras): Promise<RuntimeProcess>;
  /** Resolves once the template has compiled the modules that its workers have reported so far. */
  whenCompiled(): Promise<void>;
  /** Increments the reference count, which starts at 1. This is allowed even after the count has dropped to 0. */
  hold(): void;
  /** Decrements the reference count. If the count reaches 0, resolves only once the template process has exited. */
  release(graceMs: number): Promise<void>;
}
