// Forking relies on private parts of Node and V8, so a trial forks a throwaway child to check them on the running
// build. The child runs no user code, and stays in the template's process group so that it ends with the template.
import { closeSync, readSync, stat, writeSync } from 'node:fs';
import { clearTimeout, setTimeout } from 'node:timers';
import { runInNewContext } from 'node:vm';
import { abandonChild, exitAtOnce } from '../../process/shutdown.js';
import { describeThrown } from '../../shared/errors.js';
import type { ExitStatus, Obstacle } from '../../shared/protocol/bodies.js';
import { withResolvers } from '../../shared/promises.js';
import type { Addon } from '../../shared/system/addon.js';
import type { ForkOutcome, ForkPlan } from './fork-plan.js';
import type { ContextDraws } from './recording/context-draws.js';
import type { CryptoCaches } from './repairs/crypto-caches.js';

export interface TrialPlan extends ForkPlan {
  runsEventLoop: boolean;
}

export type ForkTrial = (plan: TrialPlan) => Promise<ForkOutcome>;

type Scope = 'everything' | 'random numbers';

const DEADLINE_MS = 10_000;
const PASSED = 42;
/** The child's report is then the text of its error. */
const THREW = 43;
const MAX_REPORT_BYTES = 1024;
const EMPTY_WASM = Uint8Array.of(0, 0x61, 0x73, 0x6d, 1, 0, 0, 0);

const { WebAssembly } = globalThis as { WebAssembly?: { compile(bytes: Uint8Array): Promise<unknown> } };

function failed(what: string): Obstacle {
  return { problem: `A trial fork on Node ${process.version} ${what}.` };
}

function readReport(descriptor: number): string {
  const bytes = Buffer.alloc(MAX_REPORT_BYTES);
  return bytes.toString('utf8', 0, readSync(descriptor, bytes));
}

/**
 * Forks a throwaway child, and resolves to how it ended. The child exits with the code that `check` gives. `onForked`
 * runs in the template once the child exists.
 */
export async function runInTrialChild(
  fork: ForkTrial,
  plan: Omit<TrialPlan, 'onExit'>,
  check: (repairFailure: unknown) => number | Promise<number>,
  onForked?: () => void,
): Promise<ExitStatus | Obstacle> {
  const { promise: exited, resolve: onExit } = withResolvers<ExitStatus>();
  const outcome = await fork({ ...plan, onExit });
  if (outcome.kind === 'refused') return outcome.obstacle;
  if (outcome.kind === 'inChild') {
    try {
      return exitAtOnce(await check(outcome.failure));
    } catch (error) {
      return abandonChild(error);
    }
  }
  onForked?.();
  const deadline = setTimeout(() => process.kill(outcome.pid, 'SIGKILL'), DEADLINE_MS);
  return exited.finally(() => clearTimeout(deadline));
}

export class Trial {
  readonly #addon: Addon;
  readonly #caches: CryptoCaches;
  readonly #fork: ForkTrial;
  readonly #randomOfNewContext: () => () => number;
  /** The `Math.random` of a context that exists before the fork. The addon has that context made. */
  #randomOfOldContext = Math.random;
  /** Resolves to nothing if forking works. */
  #latest: Promise<Obstacle | undefined> | undefined;
  #hasTriedCaches = false;

  /** Throws if the addon does not find what it needs in this Node. */
  constructor(addon: Addon, cryptoCaches: CryptoCaches, contexts: ContextDraws, fork: ForkTrial) {
    this.#addon = addon;
    this.#caches = cryptoCaches;
    this.#randomOfNewContext = () => contexts.unobserved(() => runInNewContext('Math.random') as () => number);
    this.#fork = fork;
    const drawHash = (): void => void new WeakSet().add({});
    addon.prepareToFork(Math.random, drawHash, () => (this.#randomOfOldContext = this.#randomOfNewContext()));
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
      const check = (failure: unknown): Promise<number> => this.#checkInChild(scope, descriptors[1], failure);
      let ours: number[] = [];
      const plan = { descriptors, runsEventLoop: scope === 'everything' };
      const outcome = await runInTrialChild(this.#fork, plan, check, () => {
        this.#hasTriedCaches = this.#caches.areInUse;
        // The child has used up its caches too. If that has left numbers in one, both now draw the same one from it.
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
    return [Math.random(), this.#randomOfOldContext(), ...this.#caches.sample()];
  }

  #draw(): number[] {
    return [this.#randomOfNewContext()(), ...this.#drawFromCaches()];
  }

  async #checkInChild(scope: Scope, report: number, failure: unknown): Promise<number> {
    try {
      if (failure) throw failure;
      const numbers = this.#draw();
      // These finish only if V8's helper threads, libuv's pool and the event loop all work.
      if (scope === 'everything')
        await Promise.all([WebAssembly?.compile(EMPTY_WASM), new Promise((resolve) => stat('/', resolve))]);
      writeSync(report, numbers.join());
      return PASSED;
    } catch (error) {
      writeSync(report, describeThrown(error) || 'an error with no message');
      return THREW;
    }
  }
}
