import { fstatSync } from 'node:fs';
import type { Addon } from '../addon.js';
import type { Obstacle } from '../protocol/messages.js';

/** Something alive in this process that a child would inherit broken, or share with its siblings. */
export interface Hazard {
  /** The same for as long as the hazard lasts. */
  key: string;
  what: string;
  /** How long to wait for it to pass. */
  patienceMs: number;
}

const CLOSING_MS = 250;

// They always finish, but on a busy machine that can take long.
export const BUSY_HELPERS: Hazard = { key: 'helpers', what: "V8's helper threads at work", patienceMs: 10_000 };

const WORK_IN_FLIGHT: Hazard = {
  key: 'requests',
  what: 'work in flight (a file, DNS, crypto or zlib call, or a write) that a worker would wait on for ever',
  patienceMs: 1000,
};

/** Finds hazards, and remembers which step brought each. */
export class ForkSafety {
  ownDescriptors: number[];
  readonly #addon: Addon;
  #culprits = new Map<string, Obstacle['culprit']>();
  #stepCount = 0;

  constructor(addon: Addon, ownDescriptors: number[]) {
    this.#addon = addon;
    this.ownDescriptors = ownDescriptors;
    this.#noteCulprit('preload');
  }

  noteStep(): void {
    this.#noteCulprit(this.#stepCount++);
  }

  /** Causes come before their symptoms: children and threads have pipes, and work in flight keeps a thread busy. */
  findHazards(harmless: number[] = [], census = this.#addon.takeCensus()): Hazard[] {
    const { children, connections, requests, otherThreads, busyHelpers } = census;
    const hazards = children.map((pid) => ({
      key: `child ${pid}`,
      what: `a live child process (pid ${pid}) that all workers would share`,
      patienceMs: CLOSING_MS,
    }));
    if (requests > 0) hazards.push(WORK_IN_FLIGHT);
    for (const thread of requests > 0 ? [] : otherThreads) {
      hazards.push({
        key: `thread ${thread}`,
        what: `a thread (id ${thread}) that a forked worker would not have`,
        patienceMs: CLOSING_MS,
      });
    }
    for (const descriptor of connections) {
      if (harmless.includes(descriptor) || this.ownDescriptors.includes(descriptor)) continue;
      hazards.push({
        key: `connection ${inodeOf(descriptor)}`,
        what: `an open connection or pipe (descriptor ${descriptor}) that all workers would share`,
        patienceMs: CLOSING_MS,
      });
    }
    if (busyHelpers.length > 0) hazards.push(BUSY_HELPERS);
    return hazards;
  }

  blame({ key, what }: Hazard): Obstacle {
    return { problem: what, culprit: this.#culprits.get(key) ?? 'later' };
  }

  #noteCulprit(culprit: Obstacle['culprit']): void {
    const census = this.#addon.takeCensus();
    const threads = census.otherThreads.map((thread) => `thread ${thread}`);
    const keys = [...this.findHazards([], census).map(({ key }) => key), ...threads];
    this.#culprits = new Map(keys.map((key) => [key, this.#culprits.get(key) ?? culprit]));
  }
}

// Another thread may have closed it since the census.
function inodeOf(descriptor: number): number {
  try {
    return fstatSync(descriptor).ino;
  } catch {
    return 0;
  }
}
