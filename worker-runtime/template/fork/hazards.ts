import { setImmediate, setTimeout } from 'node:timers';
import { now } from '../../shared/clock.js';
import type { Obstacle } from '../../shared/protocol/bodies.js';
import type { Addon } from '../../shared/system/addon.js';
import { closeIdleConnections } from './idle-connections.js';
import { describeCallers } from './recording/call-stack.js';
import type { Recording } from './recording/recording.js';

/** A thread, connection or other resource that would be broken in a forked child, or shared with its siblings. */
interface Hazard {
  /** Identifies the hazard from one check to the next. */
  key: string;
  /** How long to wait for the hazard to go away before giving up on the fork. */
  maxWaitMs: number;
  describe(): Omit<Obstacle, 'culprit'>;
}

const CLOSING_MS = 250;

// V8's helper threads always finish their tasks, but on a busy machine that can take long.
export const BUSY_HELPERS: Hazard = {
  key: 'helpers',
  maxWaitMs: 10_000,
  describe: () => ({ problem: "V8's helper threads at work" }),
};

const WORK_IN_FLIGHT: Hazard = {
  key: 'requests',
  maxWaitMs: 1000,
  describe: () => ({
    problem: 'work in flight (a file, DNS, crypto or zlib call, or a write) that a worker would wait on for ever',
  }),
};

function sentence(start: string, callers: string | undefined): string | undefined {
  return callers && `${start} ${callers}.`;
}

/** Finds hazards, and remembers which step caused each. */
export class HazardCheck {
  ownDescriptors: number[];
  readonly #addon: Addon;
  readonly #recording: Recording;
  #culprits = new Map<string, Obstacle['culprit']>();

  constructor(addon: Addon, recording: Recording, ownDescriptors: number[]) {
    this.#addon = addon;
    this.#recording = recording;
    this.ownDescriptors = ownDescriptors;
    this.#noteCulprit('preload');
  }

  noteStep(index: number): void {
    this.#noteCulprit(index);
  }

  /**
   * The first hazard is the one reported, so causes come before their symptoms. For example, a child process is listed
   * before its pipes, and pending work hides the thread that it keeps busy.
   */
  findHazards(harmless: number[] = [], census = this.#addon.takeCensus()): Hazard[] {
    const { children, connections, unreadableFiles, requests, otherThreads, busyHelpers } = census;
    const own = [...harmless, ...this.ownDescriptors];
    const isUsers = (descriptor: number): boolean => !own.includes(descriptor);
    return [
      ...children.map((pid) => this.#child(pid)),
      ...(requests > 0 ? [WORK_IN_FLIGHT] : otherThreads.map((thread) => this.#thread(thread, otherThreads))),
      ...connections.filter(isUsers).map((descriptor) => this.#connection(descriptor)),
      ...unreadableFiles.filter(isUsers).map((descriptor) => this.#unreadableFile(descriptor)),
      ...(busyHelpers.length > 0 ? [BUSY_HELPERS] : []),
    ];
  }

  /**
   * Calls `act` when there are no hazards, and tries again until `act` returns a value or a hazard lasts too long. `act`
   * runs from an immediate: in any other callback, I/O events that were already read would be handled in both processes.
   */
  whenNone<Outcome extends object>(
    harmless: number[],
    act: (immediate: NodeJS.Immediate) => Outcome | undefined,
    minWaitMs = 0,
  ): Promise<Outcome | { kind: 'refused'; obstacle: Obstacle }> {
    const firstSeenAt = new Map<string, number>();
    const isOverdue = ({ key, maxWaitMs }: Hazard): boolean => {
      const since = firstSeenAt.get(key) ?? now();
      firstSeenAt.set(key, since);
      return now() - since >= Math.max(maxWaitMs, minWaitMs);
    };
    const giveUpAt = now() + BUSY_HELPERS.maxWaitMs;
    return new Promise((resolve, reject) => {
      const attempt = (): void => {
        const immediate = setImmediate(() => {
          try {
            // Wait for the sockets' `close` events, so that they fire once in the template and not in each child.
            if (closeIdleConnections(this.#recording.resources)) return void setTimeout(attempt, 1);
            const hazards = this.findHazards(harmless);
            const outcome = hazards.length === 0 ? act(immediate) : undefined;
            if (outcome) return resolve(outcome);
            const lasting = now() < giveUpAt ? hazards.filter(isOverdue)[0] : (hazards[0] ?? BUSY_HELPERS);
            if (lasting) resolve({ kind: 'refused', obstacle: this.#toObstacle(lasting) });
            else setTimeout(attempt, 1);
          } catch (error) {
            reject(error as Error);
          }
        });
      };
      attempt();
    });
  }

  #toObstacle(hazard: Hazard): Obstacle {
    return { ...hazard.describe(), culprit: this.#culprits.get(hazard.key) ?? 'later' };
  }

  /** A connection, thread or child process that `culprit` has left, without waiting for it to go away. */
  obstacleFrom(culprit: Obstacle['culprit']): Obstacle | undefined {
    const hazard = this.findHazards().find((one) => this.#culprits.get(one.key) === culprit && one.describe().origin);
    return hazard && this.#toObstacle(hazard);
  }

  #child(pid: number): Hazard {
    const describe: Hazard['describe'] = () => {
      const found = this.#recording.resources.children.list().find(({ resource }) => resource.pid === pid);
      return {
        problem: `a live child process${found ? ` (${found.resource.spawnfile})` : ''} that all workers would share`,
        origin: sentence('It was started by', describeCallers(found?.frames ?? [])),
      };
    };
    return { key: `child ${pid}`, maxWaitMs: CLOSING_MS, describe };
  }

  /** A library often has several threads, of which only some can be traced to it, so this tries `all` of them. */
  #thread(thread: number, all: number[]): Hazard {
    const describe: Hazard['describe'] = () => {
      const found = [thread, ...all].map((one) => this.#recording.resources.originOfThread(one)).find(Boolean);
      const start = found?.isNative ? 'It belongs to the native addon that was loaded by' : 'It was started by';
      return {
        problem: 'a thread that a forked worker would not have',
        origin: sentence(start, describeCallers(found?.frames ?? [])),
      };
    };
    return { key: `thread ${thread}`, maxWaitMs: CLOSING_MS, describe };
  }

  #connection(descriptor: number): Hazard {
    const target = this.#addon.descriptorTarget(descriptor);
    const describe: Hazard['describe'] = () => {
      const found = this.#recording.resources.originOfDescriptor(descriptor);
      const address = target.startsWith('/') ? target : this.#addon.peerOf(descriptor);
      return {
        problem: `an open connection or pipe${address ? ` (${address})` : ''} that all workers would share`,
        origin: sentence('It was opened by', describeCallers(found?.frames ?? [])),
      };
    };
    return { key: `connection ${target}`, maxWaitMs: CLOSING_MS, describe };
  }

  #unreadableFile(descriptor: number): Hazard {
    const path = this.#addon.descriptorTarget(descriptor);
    const problem = `an open file (${path}) that a worker may not open again, so that all would share one position in it`;
    return { key: `file ${path}`, maxWaitMs: CLOSING_MS, describe: () => ({ problem }) };
  }

  #noteCulprit(culprit: Obstacle['culprit']): void {
    const census = this.#addon.takeCensus();
    const threads = census.otherThreads.map((thread) => `thread ${thread}`);
    const keys = [...this.findHazards([], census).map(({ key }) => key), ...threads];
    this.#culprits = new Map(keys.map((key) => [key, this.#culprits.get(key) ?? culprit]));
  }
}
