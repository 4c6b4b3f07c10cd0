import { closeSync } from 'node:fs';
import { loadAddon, type Addon } from '../shared/system/addon.js';
import { nameDescriptors, type Descriptors } from '../shared/system/descriptors.js';
import { cannotFork, Forker } from './fork/forker.js';
import { send, tell } from '../process/parent-channel.js';
import {
  Message,
  type ExitStatus,
  type Launched,
  type LaunchFailed,
  type Obstacle,
  type Prepared,
  type Setup,
  type Step,
} from '../shared/protocol/messages.js';
import { encodeThrown } from '../shared/values/codec.js';
import { warmUp } from '../worker/warm-up.js';
import { startNode } from '../shared/system/start-node.js';
import { setTitle } from '../process/title.js';
import { stopEsbuild } from '../loader/typescript/esbuild-service.js';

type Settings = NonNullable<Setup['template']>;

type BecomeChild = (descriptors: Descriptors, forker: Forker, failure: unknown) => void;

/** Makes workers and copies of itself, reaps them and reports their exit. Jobs never pass through here. */
export class TemplateServer {
  readonly #settings: Settings;
  readonly #mailbox: number | undefined;
  readonly #becomeChild: BecomeChild;
  readonly #addon: Addon | undefined;
  readonly #forker: Forker | undefined;
  /** Once set, it holds until the next `prepare`. */
  #obstacle: Obstacle | undefined;

  /** `inherited` is there if this template was forked from another. */
  constructor(settings: Settings, descriptors: Descriptors, inherited: Forker | undefined, becomeChild: BecomeChild) {
    this.#settings = settings;
    this.#mailbox = descriptors.mailbox;
    this.#becomeChild = becomeChild;
    setTitle('template');

    const { addon, problem } = loadAddon();
    this.#addon = addon;
    if (!addon) {
      this.#obstacle = { problem };
    } else if (settings.launch !== 'spawn') {
      try {
        this.#forker = inherited?.becomeTemplate(descriptors) ?? new Forker(addon, descriptors);
      } catch (error) {
        this.#obstacle = cannotFork(error);
      }
    }
  }

  async start(): Promise<void> {
    if (!this.#forker) return;
    // First, because after a fork each page that this process writes to must be copied.
    await warmUp();
    await this.#forker.beginTrial();
  }

  async runStep(step: Step, run: () => Promise<void>): Promise<void> {
    this.#forker?.beginStep(step);
    await run();
    await this.#forker?.noteStep();
  }

  async prepare(): Promise<void> {
    const forker = this.#forker;
    if (forker) {
      if (await stopEsbuild()) await forker.letHazardsPass();
      this.#obstacle = await forker.prepare();
    }
    if (!this.#obstacle) forker?.reportCautions((cautions) => tell(Message.cautions, 0, cautions));
    tell<Prepared>(Message.prepared, 0, { obstacle: this.#obstacle, makesWorkers: this.#addon !== undefined });
  }

  /** In a forked child this never returns. */
  async launch(id: number, descriptorNames: string[]): Promise<void> {
    let received: number[] = [];
    try {
      received = this.#addon!.receiveDescriptors(this.#mailbox!);
      await this.#makeChild(
        id,
        nameDescriptors(descriptorNames, (index) => received[index]!),
      );
    } catch (error) {
      send(Message.launchFailed, id, encodeThrown({ error } satisfies LaunchFailed));
    } finally {
      // Before the next fork, so that no worker holds a sibling's.
      for (const descriptor of received) closeSync(descriptor);
    }
  }

  #takeOutputs({ stdout, stderr, ...others }: Descriptors): Descriptors {
    if (stdout !== undefined) this.#addon!.moveToOutput(stdout, 1);
    if (stderr !== undefined) this.#addon!.moveToOutput(stderr, 2);
    return others;
  }

  async #makeChild(id: number, descriptors: Descriptors): Promise<void> {
    const onExit = (status: ExitStatus): void => tell(Message.exited, id, status);
    const forker = this.#forker;
    if (forker && !this.#obstacle) {
      const inChild = (failure: unknown): void => this.#becomeChild(this.#takeOutputs(descriptors), forker, failure);
      const outcome = await forker.forkChild(descriptors, { inChild, onExit });
      if (typeof outcome === 'number') return tell<Launched>(Message.launched, id, { pid: outcome, launch: 'fork' });
      this.#obstacle = outcome;
    }
    const obstacle = this.#obstacle;
    // A spawned template would gain nothing from this one, so the parent starts it.
    const mustFork = this.#settings.launch === 'fork' || descriptors.mailbox !== undefined;
    if (obstacle && mustFork) return tell<LaunchFailed>(Message.launchFailed, id, { obstacle });

    const child = startNode(this.#settings.command, descriptors);
    if (child.pid === undefined) throw await new Promise((resolve) => child.once('error', resolve));
    child.once('exit', (exitCode, signal) => onExit({ exitCode, signal }));
    tell<Launched>(Message.launched, id, { pid: child.pid, launch: 'spawn', obstacle });
  }
}
