import { setImmediate, setTimeout } from 'node:timers';
import { disconnect } from '../../process/parent-channel.js';
import { hasPreloads } from '../../process/own-flags.js';
import { now } from '../../shared/clock.js';
import { describeThrown } from '../../shared/errors.js';
import type { Caution, ExitStatus, Obstacle } from '../../shared/protocol/bodies.js';
import type { Addon } from '../../shared/system/addon.js';
import { listDescriptors, type Descriptors } from '../../shared/system/descriptors.js';
import { decodeWaitStatus, killGroup } from '../../shared/system/process-group.js';
import { Cautions } from './cautions/cautions.js';
import { stopServers } from './cautions/open-resources.js';
import type { ForkOutcome, ForkPlan } from './fork-plan.js';
import { BUSY_HELPERS, HazardCheck } from './hazards.js';
import { closeIdleConnections } from './idle-connections.js';
import { explainHiddenProc } from './privileges.js';
import { refuseProfilingFlags } from './profiling-flags.js';
import { setCulprit } from './recording/origin.js';
import type { Recording } from './recording/recording.js';
import type { ChildRepairs, Role } from './repairs/child-repairs.js';
import { onSignal } from './repairs/signals.js';
import { prepareHeap } from './shared-heap.js';
import { cancelAllTimers, loadTimerLists, msUntilNextTimer } from './timers.js';
import { Trial, type TrialPlan } from './trial.js';

const STOPPING_MS = 2000;
/** A spare is out of date once one of the user's timers has been overdue in it for this long. */
const OVERDUE_MS = 2000;
const CATCH_UP_MS = 250;
const NO_LIFELINE = -1;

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
  readonly #recording: Recording;
  readonly #timers = loadTimerLists();
  readonly #cautions: Cautions;
  readonly #repairs: ChildRepairs;
  readonly #hazardCheck: HazardCheck;
  readonly #trial: Trial;
  readonly #children = new Map<number, (status: ExitStatus) => void>();
  readonly #stopReaping: () => void;
  #stepCount = 0;
  #policy: CautionPolicy = { accepts: () => false, report() {} };

  /** Throws if this Node cannot fork. */
  constructor(addon: Addon, recording: Recording, repairs: ChildRepairs, descriptors: Descriptors) {
    refuseProfilingFlags();
    this.#addon = addon;
    this.#recording = recording;
    this.#repairs = repairs;
    this.#trial = new Trial(addon, repairs.cryptoCaches, recording.draws.contexts, (plan) => this.#forkTrial(plan));
    this.#cautions = new Cautions(addon, recording, repairs);
    this.#hazardCheck = new HazardCheck(addon, recording, listDescriptors(descriptors));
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
    await this.#findLastingHazard(STOPPING_MS);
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
      : ((await this.#trial.finish()) ?? (await this.#findLastingHazard()));
    if (!obstacle) await prepareHeap(this.#addon, (plan) => this.#forkTrial(plan));
    return obstacle;
  }

  /** Resolves in the template and, if there is one, also in the child. There it does so before any user code runs. */
  forkChild(role: Exclude<Role, 'trial'>, descriptors: Descriptors, onExit: ForkPlan['onExit']): Promise<ForkOutcome> {
    return this.#forkWhenSafe(role, descriptors.lifeline, { descriptors: listDescriptors(descriptors), onExit });
  }

  /** In a spare, whose event loop is blocked: how much longer it can be used in place of a newly forked child. */
  msUntilOutOfDate(): number {
    return this.#msUntilTimerIsDue() + OVERDUE_MS;
  }

  /** The part of `resume` that a spare can run in advance. */
  warmUpResume(): void {
    this.#repairs.counters.resume();
  }

  /**
   * Call it when a child is put to work. It runs any overdue timers, and waits up to CATCH_UP_MS for the I/O that they
   * start.
   */
  async resume(): Promise<void> {
    this.#repairs.counters.resume();
    this.#repairs.logFiles.reopen();
    if (this.#msUntilTimerIsDue() > 0) return;
    const giveUpAt = now() + CATCH_UP_MS;
    await new Promise((resolve) => setImmediate(resolve));
    while (this.#addon.activeRequests() > 0 && now() < giveUpAt) await new Promise((resolve) => setTimeout(resolve, 1));
  }

  /** `ofChild` are the descriptors for the process that is about to be forked. */
  #firstUnacceptedCaution(ofChild: number[] = []): Obstacle | undefined {
    const own = [...ofChild, ...this.#hazardCheck.ownDescriptors, ...this.#recording.inheritedFiles];
    const findings = this.#cautions.list(this.#addon.writableFiles().filter((file) => !own.includes(file)));
    const policy = this.#policy;
    policy.report(findings.map(({ caution }) => caution));
    return findings.find(({ caution }) => !policy.accepts(caution))?.obstacle;
  }

  #msUntilTimerIsDue(): number {
    return this.#repairs.watchers.hasPolled || !this.#timers ? 0 : msUntilNextTimer(this.#timers);
  }

  async #findLastingHazard(minWaitMs?: number): Promise<Obstacle | undefined> {
    const outcome = await this.#hazardCheck.whenNone([], () => ({ kind: 'none' }) as const, minWaitMs);
    return outcome.kind === 'refused' ? outcome.obstacle : undefined;
  }

  #forkTrial(plan: TrialPlan): Promise<ForkOutcome> {
    const mayRunUsersTimers = plan.runsEventLoop && !this.#timers && (this.#stepCount > 0 || hasPreloads());
    if (!mayRunUsersTimers) return this.#forkWhenSafe('trial', NO_LIFELINE, plan);
    return Promise.resolve({ kind: 'refused', obstacle: cannotFork(new Error('its timers cannot be listed')) });
  }

  #forkWhenSafe(role: Role, lifeline: number, plan: ForkPlan): Promise<ForkOutcome> {
    return this.#hazardCheck.whenNone(plan.descriptors, (immediate): ForkOutcome | undefined => {
      const obstacle = role === 'trial' ? undefined : this.#firstUnacceptedCaution(plan.descriptors);
      if (obstacle) return { kind: 'refused', obstacle };
      const outcome = this.#fork(lifeline, plan);
      if (outcome?.kind !== 'inChild') return outcome;
      const repairFailure = this.#repairChild(role, immediate);
      return { kind: 'inChild', failure: outcome.failure ?? repairFailure };
    });
  }

  /** Returns undefined if the addon has found a thread or a request at work, so that the fork must be tried again. */
  #fork(lifeline: number, { descriptors, onExit }: ForkPlan): ForkOutcome | undefined {
    this.#repairs.beforeFork();
    const templatePid = this.#addon.ownPid();
    try {
      const pid = this.#addon.fork(lifeline, descriptors);
      if (pid === undefined) return undefined;
      if (pid === 0) return { kind: 'inChild', failure: undefined };
      this.#children.set(pid, onExit);
      return { kind: 'made', pid };
    } catch (failure) {
      if (this.#addon.ownPid() === templatePid) throw failure;
      return { kind: 'inChild', failure };
    }
  }

  /** Returns its error, if there is one. After a throw, the callers would carry on as if this were the template. */
  #repairChild(role: Role, immediate: NodeJS.Immediate): unknown {
    try {
      disconnect();
      this.#children.clear();
      if (role === 'trial' && this.#timers) cancelAllTimers(this.#timers, immediate);
      // Otherwise a worker could not free data to which only a kept class refers, as a spawned one can.
      if (role === 'worker') this.#addon.releaseOptimizedCode();
      if (role !== 'template') this.#stopReaping();
      this.#repairs.afterFork(role);
      return undefined;
    } catch (error) {
      return error;
    }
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
