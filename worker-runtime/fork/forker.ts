import { setImmediate, setTimeout } from 'node:timers';
import type { Addon } from '../addon.js';
import { now } from '../clock.js';
import { listEnds, type Ends } from '../ends.js';
import { disconnect } from '../link.js';
import { decodeWaitStatus, killGroup } from '../process-group.js';
import type { ExitStatus, Obstacle } from '../protocol/messages.js';
import { BUSY_HELPERS, ForkSafety, type Hazard } from './fork-safety.js';
import { KnownLibraries } from './known-libraries.js';
import { Randomness } from './randomness.js';
import { cancelInheritedTimers, loadTimerLists, type TimerLists } from './timers.js';
import { runTrial } from './trial.js';

/** A bare Node's heap is smaller, and not worth the 10 ms. */
const COLLECT_FROM_BYTES = 8 * 2 ** 20;
const STOPPING_MS = 2000;

/** Forks this process when that is safe, and makes the child an ordinary Node process. */
export class Forker {
  readonly libraries = new KnownLibraries();
  readonly #addon: Addon;
  readonly #safety: ForkSafety;
  readonly #randomness = new Randomness();
  readonly #timers: TimerLists;
  readonly #children = new Map<number, (status: ExitStatus) => void>();
  /** Resolves to nothing if forking works. */
  #trial: Promise<Obstacle | undefined> | undefined;

  /** Throws if this Node cannot fork. */
  constructor(addon: Addon, ends: Ends) {
    this.#addon = addon;
    this.#timers = loadTimerLists();
    addon.prepareToFork(Math.random, () => new WeakSet().add({}));
    this.#safety = new ForkSafety(addon, listEnds(ends));
    this.#randomness.trackContexts();
  }

  /** For a forked child that is to be a template in its turn. */
  becomeTemplate(ends: Ends): this {
    this.#children.clear();
    this.#safety.ownDescriptors = listEnds(ends);
    this.#addon.becomeTemplate();
    return this;
  }

  async noteStep(): Promise<void> {
    // What a step starts without waiting often begins a moment after it.
    await new Promise((resolve) => setImmediate(resolve));
    this.#safety.noteStep();
  }

  /** Lets the trial run beside the steps. It resolves once the child exists, which so inherits no half-done step. */
  async beginTrial(): Promise<void> {
    if (this.#trial || this.#safety.findHazards().some((hazard) => hazard !== BUSY_HELPERS)) return;
    await new Promise<void>((onForked) => {
      this.#trial = this.#runTrial(onForked);
      this.#trial.then(
        () => onForked(),
        () => onForked(),
      );
    });
  }

  /** For when something has been told to stop, which on a busy machine takes longer than a hazard is usually given. */
  async letHazardsPass(): Promise<void> {
    await this.#whenFit([], () => Promise.resolve(), STOPPING_MS);
  }

  /** Readies the heap for sharing, and finds out whether a fork would work. */
  async prepare(): Promise<Obstacle | undefined> {
    // Garbage that is left would be collected by every worker, each dirtying its own copy of those pages.
    if (process.memoryUsage().heapUsed > COLLECT_FROM_BYTES) this.#addon.collectGarbage();
    // A trial that failed gets a second chance: somebody may have killed the child.
    const hasPassed =
      this.#trial &&
      (await this.#trial.then(
        (obstacle) => !obstacle,
        () => false,
      ));
    return hasPassed ? this.#whenFit([], () => Promise.resolve(undefined)) : (this.#trial = this.#runTrial());
  }

  #runTrial(onForked?: () => void): Promise<Obstacle | undefined> {
    return runTrial(this.#addon, (own, inChild, onExit) => this.#fork(own, 'trial', inChild, onExit).finally(onForked));
  }

  /** Resolves to the child's pid, or to why there is none. In the child it stays pending, and `inChild` runs. */
  async forkChild(ends: Ends, inChild: () => void, onExit: (status: ExitStatus) => void): Promise<number | Obstacle> {
    const outcome = await this.#fork(
      listEnds(ends),
      ends.mailbox === undefined ? 'worker' : 'template',
      inChild,
      onExit,
    );
    if (typeof outcome === 'number') this.#addon.armLifeline(ends.lifeline, outcome);
    return outcome;
  }

  #fork(
    own: number[],
    role: 'trial' | 'worker' | 'template',
    inChild: () => void,
    onExit: (status: ExitStatus) => void,
  ): Promise<number | Obstacle> {
    // Listening starts here because a step may have removed all listeners.
    if (!process.listeners('SIGCHLD').includes(this.#reap)) process.on('SIGCHLD', this.#reap);
    return this.#whenFit(own, (immediate) => {
      const pid = this.#addon.fork(role !== 'trial', own);
      if (pid === undefined) return undefined;
      if (pid > 0) {
        this.#children.set(pid, onExit);
        return Promise.resolve(pid);
      }
      this.#mendChild(immediate);
      this.#randomness.renew(this.#addon, role === 'template');
      this.libraries.mend();
      inChild();
      return new Promise<never>(() => {});
    });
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

  #mendChild(immediate: NodeJS.Immediate): void {
    disconnect();
    cancelInheritedTimers(this.#timers, immediate);
    for (const event of process.eventNames()) {
      if (typeof event === 'string' && /^SIG[A-Z\d]+$/.test(event)) process.removeAllListeners(event);
    }
    this.#renewIdentity();
  }

  #renewIdentity(): void {
    const uptime = process.uptime.bind(process);
    const bornAt = uptime();
    process.uptime = () => uptime() - bornAt;
    Object.defineProperty(process, 'pid', { value: this.#addon.ownPid() });
    Object.defineProperty(process, 'ppid', {
      get: () => this.#addon.parentPid(),
      enumerable: true,
      configurable: true,
    });
    // Named imports of `node:process` are copies.
    process.getBuiltinModule('node:module').syncBuiltinESMExports();
  }

  readonly #reap = (): void => {
    for (const [pid, onExit] of this.#children) {
      const status = this.#addon.reap(pid);
      if (status === undefined) continue;
      this.#children.delete(pid);
      killGroup(pid);
      onExit(status === null ? { exitCode: null, signal: null } : decodeWaitStatus(status));
    }
  };
}
