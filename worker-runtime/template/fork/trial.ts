// Forking relies on private parts of Node and V8, so a trial forks a throwaway child to check them on the running
// build. The child runs no user code, and stays in the template's process group so that it ends with the template.
import { closeSync, readSync, stat, writeSync } from 'node:fs';
import { clearTimeout, setTimeout } from 'node:timers';
import { runInNewContext } from 'node:vm';
import { exitAtOnce } from '../../process/shutdown.js';
import { describeThrown } from '../../shared/errors.js';
import type { ExitStatus, Obstacle } from '../../shared/protocol/bodies.js';
import type { Addon } from '../../shared/system/addon.js';
import type { Recording } from './recording.js';
import type { CryptoCaches } from './repairs/crypto-caches.js';

export interface ChildPlan {
  /** The descriptors that the child keeps unchanged, instead of reopening or replacing them. */
  descriptors: number[];
  /** Runs in the child. `failure` is set if repairing the child failed, in which case it must run no user code. */
  inChild(this: void, failure: unknown): void;
  onExit(this: void, status: ExitStatus): void;
}

export interface TrialPlan extends ChildPlan {
  runsEventLoop: boolean;
}

export type ForkTrial = (plan: TrialPlan) => Promise<number | Obstacle>;

type Scope = 'everything' | 'random numbers';

const DEADLINE_MS = 10_000;
const PASSED = 42;
/** The child's report is then the text of its error. */
const THREW = 43;
const MAX_REPORT_BYTES = 1024;
const EMPTY_WASM = Uint8Array.of(0, 0x61, 0x73, 0x6d, 1, 0, 0, 0);

const { random } = Math;
const { WebAssembly } = globalThis as { WebAssembly?: { compile(bytes: Uint8Array): Promise<unknown> } };

function failed(what: string): Obstacle {
  return { problem: `A trial fork on Node ${process.version} ${what}.` };
}

function readReport(descriptor: number): string {
  const bytes = Buffer.alloc(MAX_REPORT_BYTES);
  return bytes.toString('utf8', 0, readSync(descriptor, bytes));
}

/** Forks a throwaway child, and resolves to how it ended. `onForked` runs in the template once the child exists. */
export async function awaitTrialChild(
  fork: ForkTrial,
  plan: Omit<TrialPlan, 'onExit'>,
  onForked?: () => void,
): Promise<ExitStatus | Obstacle> {
  let onExit!: ChildPlan['onExit'];
  const exited = new Promise<ExitStatus>((resolve) => (onExit = resolve));
  const pid = await fork({ ...plan, onExit });
  if (typeof pid !== 'number') return pid;
  onForked?.();
  const deadline = setTimeout(() => process.kill(pid, 'SIGKILL'), DEADLINE_MS);
  return exited.finally(() => clearTimeout(deadline));
}

export class Trial {
  readonly #addon: Addon;
  readonly #caches: CryptoCaches;
  readonly #fork: ForkTrial;
  readonly #randomOfNewContext: () => () => number;
  #randomOfOldContext!: () => number;
  /** Resolves to nothing if forking works. */
  #latest: Promise<Obstacle | undefined> | undefined;
  #hasTriedCaches = false;

  /** Throws if the addon does not find what it needs in this Node. */
  constructor(addon: Addon, { cryptoCaches, draws }: Recording, fork: ForkTrial) {
    this.#addon = addon;
    this.#caches = cryptoCaches;
    this.#randomOfNewContext = () => draws.contexts.unobserved(() => runInNewContext('Math.random') as () => number);
    this.#fork = fork;
    const drawHash = (): void => void new WeakSet().add({});
    addon.prepareToFork(random, drawHash, () => (this.#randomOfOldContext = this.#randomOfNewContext()));
  }

  /** Starts the first trial, and resolves once its child exists. */
  begin(): Promise<void> {
    return new Promise((onForked) => {
      if (this.#latest) onForked();
      else this.#run('everything', onForked).catch(() => {});
    });
  }

  /** Call it after the steps. Resolves to nothing if forking works. */
  async finish(): Promise<Obstacle | undefined> {
    // A failure is not final, since the child may have been killed from outside.
    const hasPassed = await this.#latest?.then(
      (obstacle) => !obstacle,
      () => false,
    );
    if (!hasPassed) return this.#run('everything');
    // A step may have loaded `crypto` since then.
    return this.#hasTriedCaches === this.#caches.areInUse ? undefined : this.#run('random numbers');
  }

  #run(scope: Scope, onForked: () => void = () => {}): Promise<Obstacle | undefined> {
    return (this.#latest = this.#tryChild(scope, onForked).finally(onForked));
  }

  async #tryChild(scope: Scope, onForked: () => void): Promise<Obstacle | undefined> {
    const descriptors = this.#addon.socketPair();
    try {
      // Fill every generator's cache first, so that a child that was not reseeded would repeat the template's numbers.
      this.#drawFromCaches();
      const inChild = (failure: unknown): void => void this.#checkInChild(scope, descriptors[1], failure);
      let ours: number[] = [];
      const plan = { descriptors, inChild, runsEventLoop: scope === 'everything' };
      const outcome = await awaitTrialChild(this.#fork, plan, () => {
        this.#hasTriedCaches = this.#caches.areInUse;
        // As the child has done. If that did not empty a cache, both now draw the same number from it.
        this.#caches.useUp();
        ours = this.#draw();
        onForked();
      });
      if ('problem' in outcome) return outcome;
      const { exitCode, signal } = outcome;
      if (exitCode === THREW) return failed(`failed: ${readReport(descriptors[0]).replace(/\.$/, '')}`);
      if (exitCode !== PASSED) return failed(`hung or crashed (${signal ?? `exit code ${exitCode}`})`);

      const theirs = readReport(descriptors[0]).split(',').map(Number);
      return ours.some((value, index) => value === theirs[index]) ? failed('repeated random numbers') : undefined;
    } finally {
      for (const end of descriptors) closeSync(end);
    }
  }

  #drawFromCaches(): number[] {
    return [random(), this.#randomOfOldContext(), ...this.#caches.sample()];
  }

  #draw(): number[] {
    return [this.#randomOfNewContext()(), ...this.#drawFromCaches()];
  }

  async #checkInChild(scope: Scope, report: number, failure: unknown): Promise<void> {
    try {
      if (failure) throw failure;
      const numbers = this.#draw();
      // These finish only if V8's helper threads, libuv's pool and the event loop all work.
      if (scope === 'everything')
        await Promise.all([WebAssembly?.compile(EMPTY_WASM), new Promise((resolve) => stat('/', resolve))]);
      writeSync(report, numbers.join());
      exitAtOnce(PASSED);
    } catch (error) {
      writeSync(report, describeThrown(error) || 'an error with no message');
    } finally {
      exitAtOnce(THREW);
    }
  }
}
