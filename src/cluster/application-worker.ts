import type { Worker } from 'node:cluster';
import { systemClock, type CancelTimer } from '../../worker-runtime/shared/clock.js';
import type { WarmforkError } from '../../worker-runtime/shared/errors.js';
import type { ReplacementReason, RunApplication, Stage } from '../../worker-runtime/shared/protocol/bodies.js';
import { Message } from '../../worker-runtime/shared/protocol/messages.js';
import { loadAddon } from '../../worker-runtime/shared/system/addon.js';
import type { Assignment } from '../launch/assignments.js';
import { exitError } from '../process/exit-errors.js';
import type { Exit, RuntimeProcess } from '../process/runtime-process.js';
import { defined } from '../support/errors.js';
import { adopt, spawnWorker } from './node-primary.js';
import { portsOf } from './shared-ports.js';

/** How long a worker that listens is given to open the other ports of the worker before it. */
const MORE_PORTS_MS = 5000;

/** What the workers of one cluster have in common. */
export interface Siblings {
  readonly name: string;
  readonly waitReady: boolean;
  readonly graceMs: number;
  /** Those that have become ready and have not exited, oldest first. */
  readonly ready: Set<Worker>;
  askedForReplacement(reason: ReplacementReason, who: string): void;
}

/** The parent's side of one worker that runs an application. */
export class ApplicationWorker implements Assignment {
  readonly extras: Assignment['extras'] = {
    // Without the addon, Node makes the IPC channel as it spawns the worker.
    pairs: loadAddon().addon ? ['ipc'] : [],
    spawnWithoutAddon: (...args) => this.#follow(spawnWorker(...args)).process,
    onMade: (process) => {
      const worker = adopt(process);
      if (worker) this.#follow(worker);
    },
  };
  readonly startDescription: string;
  readonly #request: RunApplication;
  readonly #siblings: Siblings;
  #worker: Worker | undefined;
  /** Set from the moment when the application is told to run until it is ready. */
  #starting: RuntimeProcess | undefined;
  #cancelWait: CancelTimer | undefined;

  constructor(request: RunApplication, siblings: Siblings) {
    this.#request = request;
    this.#siblings = siblings;
    this.startDescription = `the start of ${siblings.name}, before it ${siblings.waitReady ? "sent 'ready'" : 'listened'}`;
  }

  begin(process: RuntimeProcess): void {
    this.#starting = process;
    process.channel.on(Message.replaceMe, (reason) => {
      // A message handler must not run user code, and `log` is.
      queueMicrotask(() => this.#siblings.askedForReplacement(reason, `${this.#name} (pid ${process.knownPid})`));
    });
    process.channel.send(Message.runApplication, this.#request);
  }

  describeFailure(stage: Stage): string {
    return stage === 'afterFork' ? 'an afterFork callback failed' : 'the process could not be set up';
  }

  readonly explainExit = (exit: Exit, wasAskedTo: boolean): WarmforkError | undefined => {
    if (!wasAskedTo)
      return exitError(this.#name, `while running ${this.#siblings.name}`, exit, 'It is being replaced.');
    if (exit.missedDeadlineMs) {
      const advice = `It had not stopped after ${exit.missedDeadlineMs} ms. Raise \`graceMs\`, or have its SIGTERM handler close all that it holds open.`;
      return exitError(this.#name, 'while stopping', exit, advice);
    }
    // Applications end their SIGTERM handlers in many ways, such as by raising the signal again or with code 143.
    return exit.reason === 'uncaught'
      ? exitError(this.#name, 'while stopping', exit, 'It had been sent SIGTERM.')
      : undefined;
  };

  get #name(): string {
    return `Worker ${defined(this.#worker, 'a process joins the cluster before it runs the application').id}`;
  }

  #follow(worker: Worker): Worker {
    this.#worker = worker;
    const { waitReady, graceMs, ready } = this.#siblings;
    worker.on('listening', () => {
      // It has requests from now on, even if it never becomes ready.
      if (this.#starting) this.#starting.graceAtDeadlineMs = graceMs;
      if (!waitReady) this.#listened(worker);
    });
    if (waitReady) worker.on('message', (message) => message === 'ready' && this.#markReady(worker));
    return worker.once('exit', () => {
      this.#cancelWait?.();
      ready.delete(worker);
    });
  }

  /**
   * Node's primary closes a port once no worker listens on it. So a worker that replaces the only other one must first
   * have opened all the ports of that one. A release may also have dropped a port, and so the wait is limited.
   */
  #listened(worker: Worker): void {
    const own = portsOf(worker);
    const expected = [...this.#siblings.ready].map(portsOf).findLast((ports) => ports.length > 0) ?? [];
    if (expected.every((port) => own.includes(port))) this.#markReady(worker);
    else this.#cancelWait ??= systemClock.after(MORE_PORTS_MS, () => this.#markReady(worker));
  }

  #markReady(worker: Worker): void {
    if (!this.#starting) return;
    this.#cancelWait?.();
    this.#siblings.ready.add(worker);
    this.#starting.channel.send(Message.applicationStarted);
    this.#starting = undefined;
  }
}
