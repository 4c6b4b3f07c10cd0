import type { Obstacle } from '../../../worker-runtime/shared/protocol/bodies.js';
import { Message } from '../../../worker-runtime/shared/protocol/messages.js';
import type { Addon } from '../../../worker-runtime/shared/system/addon.js';
import { listDescriptors } from '../../../worker-runtime/shared/system/descriptors.js';
import { withNewDescriptors, type ProcessExtras } from '../../process/create-process.js';
import type { LocalProcess } from '../../process/local-process.js';
import { defined } from '../../support/errors.js';

export interface NewProcess {
  process: LocalProcess;
  /** Resolves to how the process was made. Stays pending if the process ends first. */
  made: Promise<'fork' | 'spawn'>;
}

/** The workers and copies that one template has been asked to make. The template reports their pids and their exits. */
export class TemplateChildren {
  readonly #template: LocalProcess;
  /** By launch id. `onMade` is removed once the template has reported that the process exists. */
  readonly #children = new Map<number, { process: LocalProcess; onMade?: () => void }>();
  #lastLaunchId = 0;

  /** `onRefused` is told why the template did not fork, and returns the error for the process that was asked for. */
  constructor(template: LocalProcess, onRefused: (obstacle: Obstacle) => Error) {
    this.#template = template;
    // Undefined if the parent already regards that process as exited.
    const processOf = (launchId: number): LocalProcess | undefined => this.#children.get(launchId)?.process;
    template.channel
      .on(Message.launched, ({ launchId, pid }) => {
        const child = this.#children.get(launchId);
        child?.process.started(pid);
        child?.onMade?.();
        delete child?.onMade;
      })
      .on(Message.launchRefused, ({ launchId, obstacle }) => {
        const error = onRefused(obstacle);
        processOf(launchId)?.failedToStart(error);
      })
      .on(Message.launchFailed, ([launchId, error]) => processOf(launchId)?.failedToStart(error))
      .on(Message.exited, ({ launchId, status }) => processOf(launchId)?.ended(status));
  }

  /** Throws if the operating system cannot create a socket. */
  request(addon: Addon, method: 'fork' | 'spawn', wire: 'socket' | 'ring', extras: ProcessExtras): NewProcess {
    const launchId = ++this.#lastLaunchId;
    const mailbox = defined(this.#template.mailbox, 'only a running template with a mailbox is asked for a process');
    const process = withNewDescriptors(addon, wire, extras, (theirs) => {
      addon.sendDescriptors(mailbox, listDescriptors(theirs));
      const request = { launchId, descriptorNames: Object.keys(theirs), forks: method === 'fork' };
      this.#template.channel.send(Message.launch, request);
    });
    const made = new Promise<typeof method>((resolve) => {
      this.#children.set(launchId, { process, onMade: () => resolve(method) });
    });
    void process.exited.then(() => this.#children.delete(launchId));
    return { process, made };
  }

  /** Call it before the template is stopped, which can then no longer report their exits. */
  watchExits(): void {
    for (const { process } of this.#children.values()) process.watchExit();
  }

  /** Call it when the template has exited. */
  orphaned(): void {
    for (const { process, onMade } of this.#children.values()) {
      process.orphaned();
      if (onMade) process.kill();
    }
  }
}
