import { setImmediate, setTimeout } from 'node:timers';
import { disconnect } from '../../process/parent-channel.js';
import { abandonChild } from '../../process/shutdown.js';
import { hasPreloads } from '../../process/own-flags.js';
import { now } from '../../shared/clock.js';
import { describeThrown } from '../../shared/errors.js';
import type { Caution, ExitStatus, Obstacle } from '../../shared/protocol/bodies.js';
import type { Addon } from '../../shared/system/addon.js';
import { listDescriptors, type Descriptors } from '../../shared/system/descriptors.js';
import { decodeWaitStatus, killGroup } from '../../shared/system/process-group.js';
import { Cautions } from './cautions/cautions.js';
import { stopServers } from './cautions/open-resources.js';
import { ChildRepairs, type Role } from './child-repairs.js';
import { BUSY_HELPERS, HazardCheck, type Hazard } from './hazards.js';
import { closeIdleConnections } from './idle-connections.js';
import { explainHiddenProc } from './privileges.js';
import { refuseProfilingFlags } from './profiling-flags.js';
import { currentRecording } from './recording.js';
import { setCulprit } from './recording/origin.js';
import { LibraryRepairs } from './repairs/libraries.js';
import { LogFiles } from './repairs/log-files.js';
import { onSignal } from './repairs/signals.js';
import { prepareHeap } from './shared-heap.js';
import { cancelAllTimers, loadTimerLists, msUntilNextTimer } from './timers.js';
import { Trial, type ChildPlan, type TrialPlan } from './trial.js';

const STOPPING_MS = 2000;
/** A spare is out of date once one of the user's timers has been overdue in it for this long. */
const OVERDUE_MS = 2000;
const CATCH_UP_MS = 250;

export function cannotFork(error: unknown): Obstacle {
  const what = describeThrown(error);
  return { problem: `Node ${process.version} cannot fork here: ${what}.${explainHiddenProc(what)}` };
}

export interface CautionPolicy {
  /** Whether to fork in spite of the caution. */
  accepts(caution: Caution): boolean;
  /** Called with the whole list before each fork. */
  report(cautions: Caution[]): void;
}

/** Forks this process when that is safe, and reaps the children. */
export class Forker {
  readonly #addon: Addon;
  readonly #recording = currentRecording();
  readonly #timers = loadTimerLists();
  readonly #libraries = new LibraryRepairs();
  readonly #cautions: Cautions;
  readonly #repairs: ChildRepairs;
  readonly #hazardCheck: HazardCheck;
  readonly #trial: Trial;
  readonly #children = new Map<number, (status: ExitStatus) => void>();
  readonly #stopReaping: () => void;
  readonly #logFiles: LogFiles;
  #stepCount = 0;
  #policy: CautionPolicy | undefined;

  /** Throws if this Node cannot fork. */
  constructor(addon: Addon, descriptors: Descriptors) {
    refuseProfilingFlags();
    this.#addon = addon;
    this.#logFiles = new LogFiles(addon, this.#recording.writtenFiles);
    this.#trial = new Trial(addon, this.#recording, (plan) => this.#forkTrial(plan));
    this.#cautions = new Cautions(addon, this.#recording, this.#libraries, this.#logFiles);
    this.#repairs = new ChildRepairs(addon, this.#recording, this.#libraries);
    this.#hazardCheck = new HazardCheck(addon, this.#recording, listDescriptors(descriptors));
    this.#stopReaping = onSignal('SIGCHLD', () => this.#reap());
  }

  /** Call it in a forked child that will itself be a template. */
  becomeTemplate(descriptors: Descriptors): void {
    this.#hazardCheck.ownDescriptors = listDescriptors(descriptors);
    this.#addon.becomeTemplate();
  }

  beginStep(): void {
    setCulprit(this.#stepCount++);
    this.#addon.releaseOptimizedCode();
    this.#recording.draws.beginStep();
  }

  async endStep(): Promise<void> {
    // Work that a step starts without awaiting it often begins a moment later, and should be attributed to that step.
    await new Promise((resolve) => setImmediate(resolve));
    this.#hazardCheck.noteStep(this.#stepCount - 1);
    this.#cautions.noteImports(this.#stepCount - 1);
    setCulprit('later');
  }

  /**
   * Starts the trial fork, which then runs in parallel with the steps. Resolves once the trial's child exists, so that
   * no step has begun at the moment of the fork.
   */
  async beginTrial(): Promise<void> {
    if (this.#hazardCheck.findHazards().every((hazard) => hazard === BUSY_HELPERS)) await this.#trial.begin();
  }

  /**
   * Waits for a process or thread that has been told to stop, such as esbuild's. On a busy machine that can take longer
   * than a hazard's usual `maxWaitMs`.
   */
  async waitOutHazards(): Promise<void> {
    await this.#whenHazardFree([], () => Promise.resolve(), STOPPING_MS);
  }

  /** Prepares the heap for sharing and checks that forking works. Resolves to the obstacle if it does not. */
  async prepare(policy: CautionPolicy): Promise<Obstacle | undefined> {
    this.#policy = policy;
    const { failure } = this.#recording.interceptor;
    if (failure) return cannotFork(failure);
    // Already now, since any collection from here on would undo a `warm` step.
    this.#addon.keepOptimizedCode();
    await this.#cautions.examineSteps();
    stopServers(this.#addon, this.#recording.resources);
    closeIdleConnections(this.#recording.resources);
    const caution = this.#firstUnacceptedCaution();
    // An open connection says more than a random value does, so it is named instead if it comes from the same step.
    const obstacle = caution
      ? (this.#hazardCheck.obstacleFrom(caution.culprit) ?? caution)
      : ((await this.#trial.finish()) ?? (await this.#whenHazardFree([], () => Promise.resolve(undefined))));
    if (!obstacle) await prepareHeap(this.#addon, (plan) => this.#forkTrial(plan));
    return obstacle;
  }

  /** Resolves to the child's pid, or to what prevented the fork. In the child it never settles, and `inChild` runs. */
  forkChild(descriptors: Descriptors, plan: Omit<ChildPlan, 'descriptors'>): Promise<number | Obstacle> {
    const role = descriptors.mailbox === undefined ? 'worker' : 'template';
    return this.#fork(role, descriptors.lifeline, { ...plan, descriptors: listDescriptors(descriptors) });
  }

  /** In a spare, whose event loop is blocked: how much longer it can be used in place of a newly forked child. */
  msUntilOutOfDate(): number {
    return this.#msUntilTimerIsDue() + OVERDUE_MS;
  }

  /** Call it in a spare. It runs part of `resume` early, so that its page faults happen before a pool is waiting. */
  warmUpResume(): void {
    this.#recording.counters.resume();
  }

  /**
   * Call it when a child is put to work. It runs any overdue timers, and waits up to CATCH_UP_MS for the I/O that they
   * start.
   */
  async resume(): Promise<void> {
    this.#recording.counters.resume();
    this.#logFiles.reopen();
    if (this.#msUntilTimerIsDue() > 0) return;
    const giveUpAt = now() + CATCH_UP_MS;
    await new Promise((resolve) => setImmediate(resolve));
    while (this.#addon.activeRequests() > 0 && now() < giveUpAt) await new Promise((resolve) => setTimeout(resolve, 1));
  }

  /** `ofChild` are the descriptors for the process that is about to be forked. */
  #firstUnacceptedCaution(ofChild: number[] = []): Obstacle | undefined {
    const own = [...ofChild, ...this.#hazardCheck.ownDescriptors, ...this.#recording.inheritedFiles];
    const findings = this.#cautions.list(this.#addon.writableFiles().filter((file) => !own.includes(file)));
    const policy = this.#policy!;
    policy.report(findings.map(({ caution }) => caution));
    return findings.find(({ caution }) => !policy.accepts(caution))?.obstacle;
  }

  #msUntilTimerIsDue(): number {
    return this.#recording.watchers.hasPolled || !this.#timers ? 0 : msUntilNextTimer(this.#timers);
  }

  #forkTrial(plan: TrialPlan): Promise<number | Obstacle> {
    const mayRunUsersTimers = plan.runsEventLoop && !this.#timers && (this.#stepCount > 0 || hasPreloads());
    if (mayRunUsersTimers) return Promise.resolve(cannotFork(new Error('its timers cannot be listed')));
    return this.#fork('trial', -1, plan);
  }

  #fork(role: Role, lifeline: number, plan: ChildPlan): Promise<number | Obstacle> {
    return this.#whenHazardFree<number | Obstacle>(plan.descriptors, (immediate) => {
      const caution = role === 'trial' ? undefined : this.#firstUnacceptedCaution(plan.descriptors);
      if (caution) return Promise.resolve(caution);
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

  /** Must not throw: the callers further up the stack would carry on as if this process were the template. */
  #startChild(role: Role, immediate: NodeJS.Immediate, { inChild }: ChildPlan, failure: unknown): Promise<never> {
    try {
      disconnect();
      this.#children.clear();
      if (role === 'trial' && this.#timers) cancelAllTimers(this.#timers, immediate);
      // Otherwise a worker could not free data to which only a kept class refers, as a spawned one can.
      if (role === 'worker') this.#addon.releaseOptimizedCode();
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
   * Calls `act` when there are no hazards, and retries until it returns a promise or a hazard lasts too long. It runs
   * from an immediate: in any other callback, I/O events that were already read would be handled in both processes.
   */
  #whenHazardFree<T>(
    own: number[],
    act: (immediate: NodeJS.Immediate) => Promise<T> | undefined,
    minWaitMs = 0,
  ): Promise<T | Obstacle> {
    const firstSeen = new Map<string, number>();
    const isOverdue = ({ key, maxWaitMs }: Hazard): boolean => {
      if (!firstSeen.has(key)) firstSeen.set(key, now());
      return now() - firstSeen.get(key)! >= Math.max(maxWaitMs, minWaitMs);
    };
    const giveUpAt = now() + BUSY_HELPERS.maxWaitMs;
    return new Promise((resolve, reject) => {
      const attempt = (): void => {
        const immediate = setImmediate(() => {
          try {
            // Wait for the sockets' `close` events, so that they fire once in the template and not in each child.
            if (closeIdleConnections(this.#recording.resources)) return void setTimeout(attempt, 1);
            const hazards = this.#hazardCheck.findHazards(own);
            const outcome = hazards.length === 0 ? act(immediate) : undefined;
            if (outcome) return resolve(outcome);
            const lasting = now() < giveUpAt ? hazards.filter(isOverdue)[0] : (hazards[0] ?? BUSY_HELPERS);
            if (lasting) resolve(this.#hazardCheck.toObstacle(lasting));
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
