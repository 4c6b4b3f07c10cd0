import type { Caution, Launch } from '../../worker-runtime/shared/protocol/bodies.js';
import type { ProcessExtras } from '../process/create-process.js';
import type { RuntimeProcess } from '../process/runtime-process.js';
import type { RecordedStep } from './steps.js';
import type { ReloadOptions } from './template-options.js';

/** How workers are made. */
export interface LaunchInfo {
  /** `'fork'` if workers share the template's memory; `'spawn'` if each is a fresh Node that replays the steps. */
  launch: Launch;
  /** Why workers are not forked. */
  reason?: string;
}

/** What `ready()` of a pool resolves to. That of a template also has `pid`. */
export interface ReadyInfo extends LaunchInfo {
  /** How forked workers would differ from spawned ones. Empty if workers are spawned. */
  cautions: Caution[];
}

/** A template that is ready to make workers. */
export interface TemplateInfo extends LaunchInfo {
  /** The template's process. For `remote()`, the far process that tried the steps. */
  pid: number;
}

/** A source of processes that have run a list of steps. Its promises reject only with a WarmforkError. */
export interface Launcher {
  /** Where modules resolve from in this process, and where they do in workers. */
  readonly base: string;
  readonly workersBase: string;
  readonly steps: readonly RecordedStep[];
  /** How the latest worker was made. */
  readonly info: ReadyInfo | undefined;
  /** Takes over the caller's hold, and returns a launcher with one more step. Other holders keep what they have. */
  withStep(step: RecordedStep): Launcher;
  /** A launcher with the same settings, which runs `steps` from the start. */
  anew(steps: readonly RecordedStep[]): Launcher;
  /** The same for a reload: it runs this one's steps, with changed settings. Throws if it cannot take the changes. */
  reloaded(changes: ReloadOptions): Launcher;
  ready(): Promise<TemplateInfo & ReadyInfo>;
  /** A worker will soon be wanted. */
  prepareAhead(): void;
  /**
   * The process's start deadline is still running; whoever takes it clears that. When the promise rejects, also
   * because `signal` has fired, no process is left.
   */
  launch(signal: AbortSignal, extras: ProcessExtras): Promise<RuntimeProcess>;
  /** Adds a holder, also after the last has gone. It is made with one. */
  hold(): void;
  /** Resolves once this holder's share is given up, and the template is gone if it was the last. */
  release(graceMs: number): Promise<void>;
}
