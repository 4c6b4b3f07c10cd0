import { setImmediate, setTimeout } from 'node:timers';
import { disconnect } from '../../process/parent-channel.js';
import { abandonChild } from '../../process/shutdown.js';
import { now } from '../../shared/clock.js';
import { describeThrown } from '../../shared/errors.js';
import type { Caution, ExitStatus, Obstacle, Step } from '../../shared/protocol/bodies.js';
import type { Addon } from '../../shared/system/addon.js';
import { listDescriptors, type Descriptors } from '../../shared/system/descriptors.js';
import { decodeWaitStatus, killGroup } from '../../shared/system/process-group.js';
import { Cautions } from './cautions/cautions.js';
import { KnownLibraries } from './cautions/known-libraries.js';
import { ChildRepairs, type Role } from './child-repairs.js';
import { BUSY_HELPERS, HazardCheck, type Hazard } from './hazards.js';
import { closeIdleConnections } from './idle-connections.js';
import { explainHiddenProc } from './privileges.js';
import { currentRecording } from './recording.js';
import { onSignal } from './repairs/signals.js';
import { cancelAllTimers, loadTimerLists, msUntilNextTimer } from './timers.js';
import { Trial, type ChildPlan } from './trial.js';

/** A bare Node's heap is smaller, and not worth the 10 ms. */
const COLLECT_FROM_BYTES = 8 * 2 ** 20;
const STOPPING_MS = 2000;
/** A spare is out of date once one of the user's timers has been overdue in it for this long. */
const OVERDUE_MS = 2000;
const CATCH_UP_MS = 250;

export function cannotFork(error: unknown): Obstacle {
  const what = describeThrown(error);
  return { problem: `Node ${process.version} cannot fork here: ${what}.${explainHiddenProc(what)}` };
}

/** Forks this process when that is safe, and reaps the children. */
export class Forker {
  readonly #addon: Addon;
  readonly #recording = currentRecording();
  readonly #timers = loadTimerLists();
  readonly #libraries = new KnownLibraries();
  readonly #cautions: Cautions;
  readonly #repairs: ChildRepairs;
  readonly #safety: HazardCheck;
  readonly #trial: Trial;
  readonly #children = new Map<number, (status: ExitStatus) => void>();
  readonly #stopReaping: () => void;

  /** Throws if this Node cannot fork. */
  constructor(addon: Addon, descriptors: Descriptors) {
    this.#addon = addon;
    this.#trial = new Trial(addon, this.#recording.cryptoCaches, (plan) => this.#fork('trial', -1, plan));
    this.#cautions = new Cautions(addon, this.#recording, this.#libraries);
    this.#repairs = new ChildRepairs(addon, this.#recording, this.#libraries);
    this.#safety = new HazardCheck(addon, this.#recording, listDescriptors(descriptors));
    this.#stopReaping = onSignal('SIGCHLD', () => this.#reap());
  }

  /** For a forked child that is to be a template in its turn. */
  becomeTemplate(descriptors: Descriptors): this {
    this.#safety.ownDescriptors = listDescriptors(descriptors);
    this.#addon.becomeTemplate();
    return this;
  }

  beginStep({ kind }: Step): void {
    this.#recording.draws.beginStep(kind === 'require');
  }

  async noteStep(): Promise<void> {
    // What a step starts without waiting often begins a moment after it.
    await new Promise((resolve) => setImmediate(resolve));
    this.#safety.noteStep();
  }

  /** Lets the trial run beside the steps. It resolves once the child exists, which so inherits no half-done step. */
  async beginTrial(): Promise<void> {
    if (this.#safety.findHazards().every((hazard) => hazard === BUSY_HELPERS)) await this.#trial.begin();
  }

  /** For when something has been told to stop, which on a busy machine takes longer than a hazard is usually given. */
  async letHazardsPass(): Promise<void> {
    await this.#whenFit([], () => Promise.resolve(), STOPPING_MS);
  }

  /** Readies the heap for sharing, and finds out whether a fork would work. */
  async prepare(): Promise<Obstacle | undefined> {
    const { failure } = this.#recording.interceptor;
    if (failure) return cannotFork(failure);
    await this.#cautions.survey();
    // Garbage that is left would be collected by every worker, each dirtying its own copy of those pages.
    if (process.memoryUsage().heapUsed > COLLECT_FROM_BYTES) this.#addon.collectGarbage();
    return (await this.#trial.hasPassed()) ? this.#whenFit([], () => Promise.resolve(undefined)) : this.#trial.run();
  }

  /** Calls `report` now, and again whenever the list changes. */
  reportCautions(report: (cautions: Caution[]) => void): void {
    this.#cautions.reportTo(report);
  }

  /** Resolves to the child's pid, or to why there is none. In the child it stays pending, and `inChild` runs. */
  forkChild(descriptors: Descriptors, plan: Omit<ChildPlan, 'descriptors'>): Promise<number | Obstacle> {
    const role = descriptors.mailbox === undefined ? 'worker' : 'template';
    return this.#fork(role, descriptors.lifeline, { ...plan, descriptors: listDescriptors(descriptors) });
  }

  /** In a child whose event loop stands still: how much longer it is as good as a new one. */
  msUntilOutOfDate(): number {
    return this.#msUntilTimerIsDue() + OVERDUE_MS;
  }

  /** In a spare: takes the page faults that `resume` would otherwise take while a pool is waiting. */
  warmUpResume(): void {
    this.#recording.counters.resume();
  }

  /** In a child, as its event loop goes on. Timers that are overdue run first, and so does the file work that they start. */
  async resume(): Promise<void> {
    this.#recording.counters.resume();
    if (this.#msUntilTimerIsDue() > 0) return;
    const giveUpAt = now() + CATCH_UP_MS;
    await new Promise((resolve) => setImmediate(resolve));
    while (this.#addon.activeRequests() > 0 && now() < giveUpAt) await new Promise((resolve) => setTimeout(resolve, 1));
  }

  #msUntilTimerIsDue(): number {
    return this.#recording.watchers.hasPolled ? 0 : msUntilNextTimer(this.#timers);
  }

  #fork(role: Role, lifeline: number, plan: ChildPlan): Promise<number | Obstacle> {
    return this.#whenFit(plan.descriptors, (immediate) => {
      if (role !== 'trial') this.#cautions.update();
      this.#repairs.beforeFork();
      const templatePid = this.#addon.ownPid();
      let failure: unknown;
      try {
        const pid = this.#addon.fork(lifeline, plan.descriptors);
        if (pid === undefined) return undefined;
        if (pid > 0) {
          this.#children.set(pid, plan.onExit);
          return Promise.resolve(pid);
        }
      } catch (error) {
        if (this.#addon.ownPid() === templatePid) throw error;
        failure = error;
      }
      return this.#startChild(role, immediate, plan, failure);
    });
  }

  /** Nothing may be thrown from here: the callers further up the stack would go on as if this were the template. */
  #startChild(role: Role, immediate: NodeJS.Immediate, { inChild }: ChildPlan, failure: unknown): Promise<never> {
    try {
      disconnect();
      this.#children.clear();
      this.#cautions.reportTo(undefined);
      if (role === 'trial') cancelAllTimers(this.#timers, immediate);
      if (role !== 'template') this.#stopReaping();
      this.#repairs.afterFork(role);
    } catch (error) {
      failure ??= error;
    }
    try {
      inChild(failure);
    } catch (error) {
      abandonChild(error);
    }
    return new Promise(() => {});
  }

  /**
   * Calls `act` at a moment without hazards, again and again until it returns a promise. It does so from an immediate:
   * from any other callback, events that had already been read would be handled in both processes.
   */
  #whenFit<T>(
    own: number[],
    act: (immediate: NodeJS.Immediate) => Promise<T> | undefined,
    leastPatienceMs = 0,
  ): Promise<T | Obstacle> {
    const firstSeen = new Map<string, number>();
    const isOverdue = ({ key, patienceMs }: Hazard): boolean => {
      if (!firstSeen.has(key)) firstSeen.set(key, now());
      return now() - firstSeen.get(key)! >= Math.max(patienceMs, leastPatienceMs);
    };
    const giveUpAt = now() + BUSY_HELPERS.patienceMs;
    return new Promise((resolve, reject) => {
      const attempt = (): void => {
        const immediate = setImmediate(() => {
          try {
            // Their owners hear of it a moment later, which should happen once and not in each child.
            if (closeIdleConnections(this.#recording.resources)) return void setTimeout(attempt, 1);
            const hazards = this.#safety.findHazards(own);
            const outcome = hazards.length === 0 ? act(immediate) : undefined;
            if (outcome) return resolve(outcome);
            const lasting = now() < giveUpAt ? hazards.filter(isOverdue)[0] : (hazards[0] ?? BUSY_HELPERS);
            if (lasting) resolve(this.#safety.blame(lasting));
            else setTimeout(attempt, 1);
          } catch (error) {
            reject(error as Error);
          }
        });
      };
      attempt();
    });
  }

  #reap(): void {
    for (const [pid, onExit] of this.#children) {
      const status = this.#addon.reap(pid);
      if (status === undefined) continue;
      this.#children.delete(pid);
      killGroup(pid);
      onExit(status === null ? { exitCode: null, signal: null } : decodeWaitStatus(status));
    }
  }
}
