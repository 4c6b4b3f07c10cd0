import { closeSync } from 'node:fs';
import { clusterMembership } from '../cluster/membership.js';
import { stopEsbuild } from '../loader/typescript/esbuild-service.js';
import { setTitle } from '../process/title.js';
import { noteWorkingDirectory } from '../process/working-directory.js';
import type { Channel } from '../shared/channel/channel.js';
import { defined } from '../shared/assert.js';
import type { Caution, ExitStatus, LaunchRequest, LoadedModules } from '../shared/protocol/bodies.js';
import type { Obstacle, TemplateSetup } from '../shared/protocol/bodies.js';
import { Message } from '../shared/protocol/messages.js';
import { loadAddon, type Addon } from '../shared/system/addon.js';
import { pairWithNames, type Descriptors } from '../shared/system/descriptors.js';
import { startNode } from '../shared/system/start-node.js';
import { warmUp } from '../worker/warm-up.js';
import type { ForkOutcome } from './fork/fork-plan.js';
import type { Forker } from './fork/forker.js';
import type { Precompiler } from './precompile/precompiler.js';
import { ServerGuard } from './server-guard.js';

/** The parts of a template that only the runtime with the code for forking has. */
export interface Forking {
  addon: Addon;
  forker: Forker;
  precompiler: Precompiler;
}

/** What `launch` returns in the child of a fork. */
export interface ForkedChild {
  descriptors: Descriptors;
  forking: Forking;
  servers: ServerGuard;
  /** The error, if repairing the child after the fork failed. */
  failure: unknown;
}

/** What a template needs to make processes. The parent spawns the workers of a template that lacks it. */
interface Mailbox {
  addon: Addon;
  descriptor: number;
}

type CreateForking = (descriptors: Descriptors) => Forking | Obstacle;

/** Unset in a process that was started with the runtime that cannot fork. */
let createForking: CreateForking | undefined;

export function enableForking(create: CreateForking): void {
  createForking = create;
}

/** Creates workers and copies of the template, reaps them and reports their exit. Jobs never pass through it. */
export class TemplateServer {
  readonly #settings: TemplateSetup;
  readonly #channel: Channel;
  readonly #mailbox: Mailbox | undefined;
  readonly #forking: Forking | undefined;
  readonly #servers: ServerGuard;
  /** Why this template cannot fork. Once set, it stays until the next `prepare`. */
  #obstacle: Obstacle | undefined;
  #stepCount = 0;
  /** Set if a step of a cluster's template has tried to listen. Only a worker can, so that step may never end. */
  #listeningStep: number | undefined;
  #reportedCautions = '';

  /** `inherited` is set if this template was forked from another. */
  constructor(settings: TemplateSetup, channel: Channel, descriptors: Descriptors, inherited: Forking | undefined) {
    this.#settings = settings;
    this.#channel = channel;
    this.#servers = new ServerGuard(() => channel.send(Message.listening));
    setTitle('template');

    const { addon, problem } = loadAddon();
    // There is no mailbox if the parent lacks the addon, which this process may have all the same.
    if (addon && descriptors.mailbox !== undefined) this.#mailbox = { addon, descriptor: descriptors.mailbox };
    inherited?.forker.becomeTemplate(descriptors);
    const made = addon ? (inherited ?? createForking?.(descriptors)) : { problem };
    if (made && 'forker' in made) this.#forking = made;
    else this.#obstacle = made;
  }

  async start(): Promise<void> {
    if (!this.#forking) return;
    // Warm up before the trial fork, because after a fork each page that this process writes to must be copied.
    await warmUp();
    await this.#forking.forker.beginTrial();
  }

  async runStep(run: () => Promise<void>): Promise<void> {
    const index = this.#stepCount++;
    if (this.#listeningStep !== undefined) return;
    this.#forking?.forker.beginStep();
    this.#servers.release();
    const listens = clusterMembership()
      ?.nextHeldListen()
      .then(() => index);
    const ended = run().then(() => undefined);
    this.#listeningStep = await (listens ? Promise.race([listens, ended]) : ended);
    await this.#forking?.forker.endStep();
  }

  async prepare(modules: LoadedModules | undefined): Promise<void> {
    this.#servers.hold();
    noteWorkingDirectory();
    if (this.#forking) await this.#prepareToFork(this.#forking, modules);
    const makesWorkers = this.#mailbox !== undefined;
    const hasServer = this.#servers.hasServer;
    this.#channel.send(Message.prepared, { obstacle: this.#obstacle, hasServer, makesWorkers });
  }

  precompile(modules: LoadedModules): void {
    void this.#compile(modules).then(() => this.#channel.send(Message.precompiled));
  }

  /** Makes a process. Like fork(2) it returns twice if it forks: with nothing in the template, and once in the child. */
  async launch({ launchId, descriptorNames, forks }: LaunchRequest): Promise<ForkedChild | undefined> {
    let received: number[] = [];
    try {
      const { addon, descriptor } = defined(this.#mailbox, 'only a template with a mailbox is asked to launch');
      received = addon.receiveDescriptors(descriptor);
      const descriptors = pairWithNames(descriptorNames, received);
      const onExit = (status: ExitStatus): void => this.#channel.send(Message.exited, { launchId, status });
      const outcome = await (forks ? this.#fork(descriptors, onExit) : this.#spawn(descriptors, onExit));
      if (outcome.kind === 'inChild') {
        return { descriptors, forking: this.#forkingParts, servers: this.#servers, failure: outcome.failure };
      }
      if (outcome.kind === 'made') this.#channel.send(Message.launched, { launchId, pid: outcome.pid });
      else this.#channel.send(Message.launchRefused, { launchId, obstacle: outcome.obstacle });
    } catch (error) {
      this.#channel.send(Message.launchFailed, [launchId, error]);
    }
    // Closed before the next fork, so that no worker inherits a sibling's descriptors.
    for (const descriptor of received) closeSync(descriptor);
    return undefined;
  }

  stop(): void {
    this.#servers.closeServers();
  }

  get #forkingParts(): Forking {
    return defined(this.#forking, 'a template that has reported no obstacle can fork');
  }

  async #prepareToFork({ forker, precompiler }: Forking, modules: LoadedModules | undefined): Promise<void> {
    if (!this.#settings.passesOnSteps && this.#stepCount > 0) {
      this.#obstacle = { problem: 'nothing that workers should inherit', culprit: 0 };
      return precompiler.report(true);
    }
    if (this.#listeningStep !== undefined) {
      this.#obstacle = { problem: 'a server that has to listen in each worker', culprit: this.#listeningStep };
      return precompiler.report(true);
    }
    if (await stopEsbuild()) await forker.waitOutHazards();
    this.#obstacle = await forker.prepare({
      accepts: (caution) => this.#accepts(caution),
      report: (cautions) => this.#reportCautions(cautions),
    });
    if (this.#obstacle) return this.#reportModules(this.#obstacle);
    if (this.#settings.precompile) precompiler.addOwnModules(this.#settings.precompile.exclude);
    if (modules) await this.#compile(modules);
  }

  async #compile(modules: LoadedModules): Promise<void> {
    const { precompile } = this.#settings;
    if (precompile) await this.#forking?.precompiler.add(modules, precompile.exclude);
  }

  #accepts({ source }: Caution): boolean {
    const accepted = this.#settings.acceptedCautions;
    return accepted === true || accepted.includes(source);
  }

  #reportCautions(cautions: Caution[]): void {
    const summary = cautions.map(({ message }) => message).join();
    if (summary !== this.#reportedCautions) this.#channel.send(Message.cautions, cautions);
    this.#reportedCautions = summary;
  }

  /** If a step is at fault, the parent makes another template, which compiles what this one has loaded. */
  #reportModules({ culprit }: Obstacle): void {
    if (culprit !== undefined && culprit !== 'preload') this.#forking?.precompiler.report(true);
  }

  #fork(descriptors: Descriptors, onExit: (status: ExitStatus) => void): Promise<ForkOutcome> {
    if (this.#obstacle) return Promise.resolve({ kind: 'refused', obstacle: this.#obstacle });
    const { forker, precompiler } = this.#forkingParts;
    const role = descriptors.mailbox === undefined ? 'worker' : 'template';
    const forked = forker.forkChild(role, descriptors, onExit).then((outcome) => {
      if (outcome.kind === 'refused') this.#reportModules((this.#obstacle = outcome.obstacle));
      if (outcome.kind !== 'inChild') return outcome;
      // This must not throw, or the child would carry on as if it were the template.
      try {
        precompiler.afterFork(role === 'worker' && this.#settings.precompile ? 'precompiled worker' : role);
      } catch (error) {
        outcome.failure ??= error;
      }
      return outcome;
    });
    precompiler.pauseDuring(forked);
    return forked;
  }

  async #spawn(descriptors: Descriptors, onExit: (status: ExitStatus) => void): Promise<ForkOutcome> {
    const child = startNode(this.#settings.command, descriptors);
    if (child.pid === undefined) throw await new Promise((resolve) => child.once('error', resolve));
    child.once('exit', (exitCode, signal) => onExit({ exitCode, signal }));
    return { kind: 'made', pid: child.pid };
  }
}
