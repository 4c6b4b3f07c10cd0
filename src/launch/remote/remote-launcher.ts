import { systemClock } from '../../../worker-runtime/shared/clock.js';
import type { ProcessExtras } from '../../process/create-process.js';
import { REMOTE_BASE, startError } from '../../process/exit-errors.js';
import type { RuntimeProcess } from '../../process/runtime-process.js';
import { outputsInLines } from '../../process/whole-lines.js';
import { defined, invalidOption } from '../../support/errors.js';
import { show } from '../../support/inspect-values.js';
import { suspendBeforeExit } from '../../support/keep-alive.js';
import type { Launcher, ReadyInfo, TemplateInfo } from '../launcher.js';
import { TEMPLATE_GRACE_MS } from '../local/template-process.js';
import { refuseEndlessWorkers } from '../recursion.js';
import { killingOnAbort, StartQueue, untilAborted } from '../start-queue.js';
import { replaySteps } from '../step-runner.js';
import type { RecordedStep } from '../steps.js';
import type { ReloadOptions } from '../template-options.js';
import { Link } from './link.js';
import { changeRemoteSettings, COMMAND, isCommand, type RemoteSettings } from './remote-options.js';
import { RemoteProcess } from './remote-process.js';
import { adaptSshCommand } from './ssh.js';

/** By default, sshd starts refusing connections when ten logins are in progress (its MaxStartups setting). */
const CONCURRENT_STARTS = 8;

/** Starts each worker over its own link. There is no template process; `ready` starts and stops a trial worker. */
export class RemoteLauncher implements Launcher {
  readonly workersBase = REMOTE_BASE;
  readonly info: ReadyInfo = {
    launch: 'spawn',
    reason: 'The template is remote: each worker has a link of its own.',
    cautions: [],
  };
  readonly steps: readonly RecordedStep[];
  readonly #settings: RemoteSettings;
  readonly #starts: StartQueue;
  #trial: Promise<TemplateInfo & ReadyInfo> | undefined;
  #endTrial = new AbortController();
  #holders = 1;
  #previous: RemoteLauncher | undefined;

  constructor(settings: RemoteSettings, steps: readonly RecordedStep[], starts = new StartQueue(CONCURRENT_STARTS)) {
    this.#settings = settings;
    this.steps = steps;
    this.#starts = starts;
    suspendBeforeExit();
  }

  get base(): string {
    return this.#settings.base;
  }

  withStep(step: RecordedStep): Launcher {
    const next = this.recreate([...this.steps, step]);
    // Let a pending `ready()` finish, by keeping this launcher until the next one is released.
    if (this.#trial || this.#previous) next.#previous = this;
    else void this.release();
    return next;
  }

  recreate(steps: readonly RecordedStep[]): RemoteLauncher {
    return new RemoteLauncher(this.#settings, steps, this.#starts);
  }

  reloaded(changes: ReloadOptions): Launcher {
    return new RemoteLauncher(changeRemoteSettings(this.#settings, changes), this.steps, this.#starts);
  }

  ready(): Promise<TemplateInfo & ReadyInfo> {
    return (this.#trial ??= this.#tryOneWorker().catch((error: unknown) => {
      this.#trial = undefined;
      throw error;
    }));
  }

  launch(signal: AbortSignal, { onOutput }: ProcessExtras): Promise<RuntimeProcess> {
    return this.#starts.schedule(async () => {
      const { readyTimeoutMs, start, stdio, ancestry } = this.#settings;
      refuseEndlessWorkers(ancestry);
      const beganAt = systemClock.now();
      const process = new RemoteProcess(await this.#connect(signal), start);
      if (stdio === 'pipe') process.onOutput = onOutput;
      process.forwardWholeLines(outputsInLines(stdio), stdio === 'lines');
      process.setDeadline(readyTimeoutMs, systemClock.now() - beganAt);
      await killingOnAbort(process, signal, () => replaySteps(process, this.steps, { needsWatchdog: true, ancestry }));
      return process;
    }, signal);
  }

  whyCannot(what: 'limit' | 'change user'): string | undefined {
    return what === 'limit'
      ? "A remote worker cannot enforce `limits`, because it does not have warmfork's addon."
      : undefined;
  }

  prepareAhead(): void {}

  async whenCompiled(): Promise<void> {}

  hold(): void {
    this.#holders++;
  }

  async release(): Promise<void> {
    if (--this.#holders > 0) return;
    this.#endTrial.abort();
    this.#endTrial = new AbortController();
    const previous = this.#previous;
    this.#previous = undefined;
    await Promise.all([this.#trial?.catch(() => {}), previous?.release()]);
  }

  async #tryOneWorker(): Promise<TemplateInfo & ReadyInfo> {
    const process = await this.launch(this.#endTrial.signal, {});
    process.stop(TEMPLATE_GRACE_MS);
    await process.exited;
    return { pid: defined(process.pid, 'a worker reports its pid before it runs its steps'), ...this.info };
  }

  async #connect(signal: AbortSignal): Promise<Link> {
    const { command, readyTimeoutMs } = this.#settings;
    let link: Link | undefined;
    const timeout = new AbortController();
    const giveUp = AbortSignal.any([signal, timeout.signal]);
    const cancel = systemClock.after(readyTimeoutMs, () => {
      const what = `gave no answer within ${readyTimeoutMs} ms`;
      const error =
        link?.explain(what, 'Raise `readyTimeoutMs` if it needs longer.') ??
        new Error(`The \`command\`${typeof command === 'function' ? ' function' : ''} ${what}.`);
      timeout.abort(Object.assign(error, { code: 'ETIMEDOUT' }));
    });
    try {
      const argv = await untilAborted(Promise.resolve(typeof command === 'function' ? command() : command), giveUp);
      if (!isCommand(argv)) throw invalidOption(`The \`command\` function must give ${COMMAND}, not ${show(argv)}.`);
      const adapted = await adaptSshCommand(argv, giveUp);
      giveUp.throwIfAborted();
      link = new Link(adapted, this.#settings);
      await untilAborted(link.open(), giveUp);
      giveUp.throwIfAborted();
      return link;
    } catch (cause) {
      await link?.close('forced');
      throw startError('the link failed', cause);
    } finally {
      cancel();
    }
  }
}
