import { closeSync } from 'node:fs';
import { loadAddon, type Addon } from './addon.js';
import { nameEnds, type Ends } from './ends.js';
import { cannotFork, Forker } from './fork/forker.js';
import { send, tell } from './link.js';
import {
  Message,
  type ExitStatus,
  type Launched,
  type LaunchFailed,
  type Obstacle,
  type Prepared,
  type Setup,
  type Step,
} from './protocol/messages.js';
import { encodeThrown } from './protocol/values/codec.js';
import { rehearse } from './rehearsal.js';
import { startNode } from './start-node.js';
import { setTitle } from './title.js';
import { stopEsbuild } from './typescript/esbuild-service.js';

type Settings = NonNullable<Setup['template']>;

type BecomeChild = (ends: Ends, forker: Forker, failure: unknown) => void;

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
  constructor(settings: Settings, ends: Ends, inherited: Forker | undefined, becomeChild: BecomeChild) {
    this.#settings = settings;
    this.#mailbox = ends.mailbox;
    this.#becomeChild = becomeChild;
    setTitle('template');

    const { addon, problem } = loadAddon();
    this.#addon = addon;
    if (!addon) {
      this.#obstacle = { problem };
    } else if (settings.launch !== 'spawn') {
      try {
        this.#forker = inherited?.becomeTemplate(ends) ?? new Forker(addon, ends);
      } catch (error) {
        this.#obstacle = cannotFork(error);
      }
    }
  }

  async start(): Promise<void> {
    if (!this.#forker) return;
    // First, because after a fork each page that this process writes to must be copied.
    await rehearse();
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
  async launch(id: number, endNames: string[]): Promise<void> {
    let descriptors: number[] = [];
    try {
      descriptors = this.#addon!.receiveDescriptors(this.#mailbox!);
      await this.#makeChild(
        id,
        nameEnds(endNames, (index) => descriptors[index]!),
      );
    } catch (error) {
      send(Message.launchFailed, id, encodeThrown({ error } satisfies LaunchFailed));
    } finally {
      // Before the next fork, so that no worker holds a sibling's.
      for (const descriptor of descriptors) closeSync(descriptor);
    }
  }

  #takeOutputs({ stdout, stderr, ...others }: Ends): Ends {
    if (stdout !== undefined) this.#addon!.moveToOutput(stdout, 1);
    if (stderr !== undefined) this.#addon!.moveToOutput(stderr, 2);
    return others;
  }

  async #makeChild(id: number, ends: Ends): Promise<void> {
    const onExit = (status: ExitStatus): void => tell(Message.exited, id, status);
    const forker = this.#forker;
    if (forker && !this.#obstacle) {
      const inChild = (failure: unknown): void => this.#becomeChild(this.#takeOutputs(ends), forker, failure);
      const outcome = await forker.forkChild(ends, { inChild, onExit });
      if (typeof outcome === 'number') return tell<Launched>(Message.launched, id, { pid: outcome, launch: 'fork' });
      this.#obstacle = outcome;
    }
    const obstacle = this.#obstacle;
    // A spawned template would gain nothing from this one, so the parent starts it.
    const mustFork = this.#settings.launch === 'fork' || ends.mailbox !== undefined;
    if (obstacle && mustFork) return tell<LaunchFailed>(Message.launchFailed, id, { obstacle });

    const child = startNode(this.#settings.command, ends);
    if (child.pid === undefined) throw await new Promise((resolve) => child.once('error', resolve));
    child.once('exit', (exitCode, signal) => onExit({ exitCode, signal }));
    tell<Launched>(Message.launched, id, { pid: child.pid, launch: 'spawn', obstacle });
  }
}
