// Forking relies on private parts of Node and V8, so a trial forks a throwaway child to check them on the running
// build. The child runs no user code, and stays in the template's process group so that it ends with the template.
import { closeSync, readSync, stat, writeSync } from 'node:fs';
import { clearTimeout, setTimeout } from 'node:timers';
import { runInNewContext } from 'node:vm';
import { exitAtOnce } from '../../process/shutdown.js';
import type { ExitStatus, Obstacle } from '../../shared/protocol/bodies.js';
import type { Addon } from '../../shared/system/addon.js';
import type { CryptoCaches } from './repairs/crypto-caches.js';

export interface ChildPlan {
  /** The descriptors that the child keeps unchanged, instead of reopening or replacing them. */
  descriptors: number[];
  /** Runs in the child. `failure` is set if repairing the child failed, in which case it must run no user code. */
  inChild(this: void, failure: unknown): void;
  onExit(this: void, status: ExitStatus): void;
}

type Fork = (plan: ChildPlan) => Promise<number | Obstacle>;

const DEADLINE_MS = 10_000;
const PASSED = 42;
const EMPTY_WASM = Uint8Array.of(0, 0x61, 0x73, 0x6d, 1, 0, 0, 0);

const { random } = Math;
const { WebAssembly } = globalThis as { WebAssembly?: { compile(bytes: Uint8Array): Promise<unknown> } };

const randomOfNewContext = (): (() => number) => runInNewContext('Math.random') as () => number;

function failed(what: string): Obstacle {
  return { problem: `A trial fork on Node ${process.version} ${what}.` };
}

export class Trial {
  readonly #addon: Addon;
  readonly #caches: CryptoCaches;
  readonly #fork: Fork;
  #randomOfOldContext!: () => number;
  /** Resolves to nothing if forking works. */
  #latest: Promise<Obstacle | undefined> | undefined;
  #hasTriedCaches = false;

  /** Throws if the addon does not find what it needs in this Node. */
  constructor(addon: Addon, caches: CryptoCaches, fork: Fork) {
    this.#addon = addon;
    this.#caches = caches;
    this.#fork = fork;
    const drawHash = (): void => void new WeakSet().add({});
    addon.prepareToFork(random, drawHash, () => (this.#randomOfOldContext = randomOfNewContext()));
  }

  /** Starts the first trial, and resolves once its child exists. */
  begin(): Promise<void> {
    return new Promise((onForked) => {
      if (this.#latest) onForked();
      else this.run(onForked).catch(() => {});
    });
  }

  /**
   * Whether the latest trial passed. False if a step has loaded `crypto` since then, because that trial did not test
   * crypto's caches.
   */
  async hasPassed(): Promise<boolean> {
    if (!this.#latest) return false;
    // A failure is not final, since the child may have been killed from outside. The caller runs another trial.
    const hasPassed = await this.#latest.then(
      (obstacle) => !obstacle,
      () => false,
    );
    return hasPassed && this.#hasTriedCaches === this.#caches.areInUse;
  }

  /** Resolves to nothing if forking works. */
  run(onForked: () => void = () => {}): Promise<Obstacle | undefined> {
    return (this.#latest = this.#tryChild(onForked).finally(onForked));
  }

  async #tryChild(onForked: () => void): Promise<Obstacle | undefined> {
    const descriptors = this.#addon.socketPair();
    try {
      let onExit!: ChildPlan['onExit'];
      const exited = new Promise<ExitStatus>((resolve) => (onExit = resolve));
      // Fill every generator's cache first, so that a child that was not reseeded would repeat the template's numbers.
      this.#drawFromCaches();
      const inChild = (failure: unknown): void => void (failure ? exitAtOnce(1) : this.#checkInChild(descriptors[1]));
      const pid = await this.#fork({ descriptors, inChild, onExit });
      if (typeof pid !== 'number') return pid;
      this.#hasTriedCaches = this.#caches.areInUse;
      const ours = this.#draw();
      onForked();
      const deadline = setTimeout(() => process.kill(pid, 'SIGKILL'), DEADLINE_MS);
      const { exitCode, signal } = await exited;
      clearTimeout(deadline);
      if (exitCode !== PASSED) return failed(`hung or crashed (${signal ?? `exit code ${exitCode}`})`);

      const theirs = new Float64Array(ours.length);
      readSync(descriptors[0], theirs);
      return ours.some((value, index) => value === theirs[index]) ? failed('repeated random numbers') : undefined;
    } finally {
      for (const end of descriptors) closeSync(end);
    }
  }

  #drawFromCaches(): number[] {
    return [random(), this.#randomOfOldContext(), ...this.#caches.sample()];
  }

  #draw(): Float64Array {
    return Float64Array.of(randomOfNewContext()(), ...this.#drawFromCaches());
  }

  async #checkInChild(report: number): Promise<void> {
    writeSync(report, this.#draw());
    // These finish only if V8's helper threads, libuv's pool and the event loop all work.
    await Promise.all([WebAssembly?.compile(EMPTY_WASM), new Promise((resolve) => stat('/', resolve))]);
    exitAtOnce(PASSED);
  }
}
