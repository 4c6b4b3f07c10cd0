import type { Launch } from '../../worker-runtime/protocol/messages.js';
import type { RuntimeProcess } from './runtime-process.js';

/** How workers are made. */
export interface LaunchInfo {
  /** `'fork'` if workers share the template's memory; `'spawn'` if each is a fresh Node that replays the steps. */
  launch: Launch;
  /** Why workers are not forked. */
  reason?: string;
}

/** A template that is ready to make workers. */
export interface TemplateInfo extends LaunchInfo {
  /** The template's process. */
  pid: number;
}

/** A source of processes that have run a fixed list of steps. Its promises reject only with a WarmforkError. */
export interface Launcher {
  /** Where modules resolve from. */
  readonly base: string;
  /** How the latest worker was made. */
  readonly info: LaunchInfo | undefined;
  /**
   * The process's start deadline is still running; whoever takes it clears that. When the promise rejects, also
   * because `signal` has fired, no process is left.
   */
  launch(signal: AbortSignal): Promise<RuntimeProcess>;
  /** Resolves once this holder's share is given up, and the template is gone if it was the last. */
  release(graceMs: number): Promise<void>;
}
