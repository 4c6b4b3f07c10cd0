import { closeSync } from 'node:fs';
import { stopEsbuild } from '../loader/typescript/esbuild-service.js';
import { setTitle } from '../process/title.js';
import { noteWorkingDirectory } from '../process/working-directory.js';
import type { Channel } from '../shared/channel/channel.js';
import type { Caution, ExitStatus, LoadedModules, Obstacle, TemplateSetup } from '../shared/protocol/bodies.js';
import { Message } from '../shared/protocol/messages.js';
import { loadAddon, type Addon } from '../shared/system/addon.js';
import { nameDescriptors, type Descriptors } from '../shared/system/descriptors.js';
import { startNode } from '../shared/system/start-node.js';
import { warmUp } from '../worker/warm-up.js';
import type { Forker } from './fork/forker.js';
import type { Precompiler } from './precompile/precompiler.js';
import { ServerGuard } from './server-guard.js';

/** The parts of a template that only the runtime with the code for forking has. */
export interface Forking {
  forker: Forker;
  precompiler: Precompiler;
}

/** What a forked child gets from its template's server. */
export interface ForkedFrom extends Forking {
  servers: ServerGuard;
  /** The error, if repairing the child after the fork failed. */
  failure: unknown;
}

type BecomeChild = (descriptors: Descriptors, from: ForkedFrom) => void;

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
  readonly #mailbox: number | undefined;
  readonly #becomeChild: BecomeChild;
  readonly #addon: Addon | undefined;
  readonly #forking: Forking | undefined;
  readonly #servers: ServerGuard;
  /** Why this template cannot fork. Once set, it stays until the next `prepare`. */
  #obstacle: Obstacle | undefined;
  #hasSteps = false;
  #reportedCautions = '';

  /** `inherited` is set if this template was forked from another. */
  constructor(
    settings: TemplateSetup,
    channel: Channel,
    descriptors: Descriptors,
    inherited: Forking | undefined,
    becomeChild: BecomeChild,
  ) {
    this.#settings = settings;
    this.#channel = channel;
    this.#mailbox = descriptors.mailbox;
    this.#becomeChild = becomeChild;
    this.#servers = new ServerGuard(() => channel.send(Message.listening));
    setTitle('template');

    const { addon, problem } = loadAddon();
    this.#addon = addon;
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
    this.#hasSteps = true;
    this.#forking?.forker.beginStep();
    this.#servers.release();
    await run();
    await this.#forking?.forker.endStep();
  }

  async prepare(modules: LoadedModules | undefined): Promise<void> {
    this.#servers.hold();
    noteWorkingDirectory();
    if (this.#forking) await this.#prepareToFork(this.#forking, modules);
    // There is no mailbox if the parent lacks the addon, which this process may have all the same.
    const makesWorkers = this.#addon !== undefined && this.#mailbox !== undefined;
    const hasServer = this.#servers.hasServer;
    this.#channel.send(Message.prepared, { obstacle: this.#obstacle, hasServer, makesWorkers });
  }

  precompile(modules: LoadedModules): void {
    void this.#compile(modules).then(() => this.#channel.send(Message.precompiled));
  }

  /** In a forked child, the returned promise never settles. */
  async launch(launchId: number, descriptorNames: string[], forks: boolean): Promise<void> {
    let received: number[] = [];
    try {
      received = this.#addon!.receiveDescriptors(this.#mailbox!);
      const descriptors = nameDescriptors(descriptorNames, (index) => received[index]!);
      const onExit = (status: ExitStatus): void => this.#channel.send(Message.exited, { launchId, status });
      const made = await (forks ? this.#fork(descriptors, onExit) : this.#spawn(descriptors, onExit));
      if (typeof made === 'number') this.#channel.send(Message.launched, { launchId, pid: made });
      else this.#channel.send(Message.launchRefused, { launchId, obstacle: made });
    } catch (error) {
      this.#channel.send(Message.launchFailed, [launchId, error]);
    } finally {
      // Closed before the next fork, so that no worker inherits a sibling's descriptors.
      for (const descriptor of received) closeSync(descriptor);
    }
  }

  stop(): void {
    this.#servers.closeServers();
  }

  async #prepareToFork({ forker, precompiler }: Forking, modules: LoadedModules | undefined): Promise<void> {
    // Such a process has run the steps only to show that they work, and to find out what they load.
    if (this.#settings.launch === 'precompiled' && this.#hasSteps) {
      this.#obstacle = { problem: 'nothing that workers should inherit', culprit: 0 };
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

  async #fork(descriptors: Descriptors, onExit: (status: ExitStatus) => void): Promise<number | Obstacle> {
    if (this.#obstacle) return this.#obstacle;
    const forking = this.#forking!;
    const asWorker = this.#settings.precompile ? 'precompiled worker' : 'worker';
    const inChild = (failure: unknown): void => {
      forking.precompiler.afterFork(descriptors.mailbox === undefined ? asWorker : 'template');
      this.#becomeChild(this.#takeOutputs(descriptors), { ...forking, servers: this.#servers, failure });
    };
    const forked = forking.forker.forkChild(descriptors, { inChild, onExit });
    forking.precompiler.pauseDuring(forked);
    const made = await forked;
    if (typeof made !== 'number') this.#reportModules((this.#obstacle = made));
    return made;
  }

  async #spawn(descriptors: Descriptors, onExit: (status: ExitStatus) => void): Promise<number> {
    const child = startNode(this.#settings.command, descriptors);
    if (child.pid === undefined) throw await new Promise((resolve) => child.once('error', resolve));
    child.once('exit', (exitCode, signal) => onExit({ exitCode, signal }));
    return child.pid;
  }

  #takeOutputs({ stdout, stderr, ...others }: Descriptors): Descriptors {
    if (stdout !== undefined) this.#addon!.moveToOutput(stdout, 1);
    if (stderr !== undefined) this.#addon!.moveToOutput(stderr, 2);
    return others;
  }
}
