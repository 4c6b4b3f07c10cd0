import { closeSync } from 'node:fs';
import { stopEsbuild } from '../loader/typescript/esbuild-service.js';
import { setTitle } from '../process/title.js';
import { noteWorkingDirectory } from '../process/working-directory.js';
import type { Channel } from '../shared/channel/channel.js';
import type { ExitStatus, Obstacle, Setup, Step } from '../shared/protocol/bodies.js';
import { Message } from '../shared/protocol/messages.js';
import { loadAddon, type Addon } from '../shared/system/addon.js';
import { nameDescriptors, type Descriptors } from '../shared/system/descriptors.js';
import { startNode } from '../shared/system/start-node.js';
import { warmUp } from '../worker/warm-up.js';
import type { Forker } from './fork/forker.js';

type Settings = NonNullable<Setup['template']>;

type BecomeChild = (descriptors: Descriptors, forker: Forker, failure: unknown) => void;

type CreateForker = (addon: Addon, descriptors: Descriptors) => [Forker] | [undefined, Obstacle];

/** Unset in a process that was started with the runtime that cannot fork. */
let createForker: CreateForker | undefined;

export function enableForking(create: CreateForker): void {
  createForker = create;
}

/** Creates workers and copies of the template, reaps them and reports their exit. Jobs never pass through it. */
export class TemplateServer {
  readonly #settings: Settings;
  readonly #channel: Channel;
  readonly #mailbox: number | undefined;
  readonly #becomeChild: BecomeChild;
  readonly #addon: Addon | undefined;
  readonly #forker: Forker | undefined;
  /** Why this template cannot fork. Once set, it stays until the next `prepare`. */
  #obstacle: Obstacle | undefined;

  /** `inherited` is set if this template was forked from another. */
  constructor(
    settings: Settings,
    channel: Channel,
    descriptors: Descriptors,
    inherited: Forker | undefined,
    becomeChild: BecomeChild,
  ) {
    this.#settings = settings;
    this.#channel = channel;
    this.#mailbox = descriptors.mailbox;
    this.#becomeChild = becomeChild;
    setTitle('template');

    const { addon, problem } = loadAddon();
    this.#addon = addon;
    if (!addon) this.#obstacle = { problem };
    else if (inherited) this.#forker = inherited.becomeTemplate(descriptors);
    else if (createForker) [this.#forker, this.#obstacle] = createForker(addon, descriptors);
  }

  async start(): Promise<void> {
    if (!this.#forker) return;
    // Warm up before the trial fork, because after a fork each page that this process writes to must be copied.
    await warmUp();
    await this.#forker.beginTrial();
  }

  async runStep(step: Step, run: () => Promise<void>): Promise<void> {
    this.#forker?.beginStep(step);
    await run();
    await this.#forker?.noteStep();
  }

  async prepare(): Promise<void> {
    noteWorkingDirectory();
    const forker = this.#forker;
    if (forker) {
      if (await stopEsbuild()) await forker.waitOutHazards();
      this.#obstacle = await forker.prepare();
    }
    if (!this.#obstacle) forker?.reportCautions((cautions) => this.#channel.send(Message.cautions, cautions));
    // There is no mailbox if the parent lacks the addon, which this process may have all the same.
    const makesWorkers = this.#addon !== undefined && this.#mailbox !== undefined;
    this.#channel.send(Message.prepared, { obstacle: this.#obstacle, makesWorkers });
  }

  /** In a forked child, the returned promise never settles. */
  async launch(launchId: number, descriptorNames: string[]): Promise<void> {
    let received: number[] = [];
    try {
      received = this.#addon!.receiveDescriptors(this.#mailbox!);
      const descriptors = nameDescriptors(descriptorNames, (index) => received[index]!);
      await this.#makeChild(launchId, descriptors);
    } catch (error) {
      this.#channel.send(Message.launchFailed, [launchId, error]);
    } finally {
      // Closed before the next fork, so that no worker inherits a sibling's descriptors.
      for (const descriptor of received) closeSync(descriptor);
    }
  }

  #takeOutputs({ stdout, stderr, ...others }: Descriptors): Descriptors {
    if (stdout !== undefined) this.#addon!.moveToOutput(stdout, 1);
    if (stderr !== undefined) this.#addon!.moveToOutput(stderr, 2);
    return others;
  }

  async #makeChild(launchId: number, descriptors: Descriptors): Promise<void> {
    const onExit = (status: ExitStatus): void => this.#channel.send(Message.exited, { launchId, status });
    const forker = this.#forker;
    if (forker && !this.#obstacle) {
      const inChild = (failure: unknown): void => this.#becomeChild(this.#takeOutputs(descriptors), forker, failure);
      const outcome = await forker.forkChild(descriptors, { inChild, onExit });
      if (typeof outcome === 'number')
        return this.#channel.send(Message.launched, { launchId, pid: outcome, launch: 'fork' });
      this.#obstacle = outcome;
    }
    const obstacle = this.#obstacle;
    // A copy of a template is never spawned from here. That would gain nothing, so the parent starts it instead.
    const mustFork = this.#settings.launch === 'fork' || descriptors.mailbox !== undefined;
    if (obstacle && mustFork) return this.#channel.send(Message.launchRefused, { launchId, obstacle });

    const child = startNode(this.#settings.command, descriptors);
    if (child.pid === undefined) throw await new Promise((resolve) => child.once('error', resolve));
    child.once('exit', (exitCode, signal) => onExit({ exitCode, signal }));
    this.#channel.send(Message.launched, { launchId, pid: child.pid, launch: 'spawn', obstacle });
  }
}
