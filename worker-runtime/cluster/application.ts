import { Module } from 'node:module';
import { setImmediate } from 'node:timers';
import { hookTypeScript, isTypeScript } from '../loader/typescript/hooks.js';
import { setWaitingForParent } from '../process/parent-channel.js';
import { endWhenIdle, exitAfterFlushing } from '../process/shutdown.js';
import { stopPassingAncestry } from '../process/thread-context.js';
import { setTitle } from '../process/title.js';
import type { Channel } from '../shared/channel/channel.js';
import { now, systemClock } from '../shared/clock.js';
import { WarmforkError } from '../shared/errors.js';
import type { ReplacementReason, RunApplication, Stage } from '../shared/protocol/bodies.js';
import { Message } from '../shared/protocol/messages.js';
import type { RunningWorker } from '../shared/system/context.js';
import { MemoryGauge, systemMeters } from '../worker/memory-gauge.js';
import type { StepState } from '../worker/step-state.js';
import type { Membership } from './membership.js';
import { hasHandledSigterm, noteSigterms, sendSigterm } from './sigterm.js';

const CHECK_MS = 1000;
/** How long a worker waits before it asks again to be replaced. */
const ASK_AGAIN_MS = 10_000;
/** A worker that starts out over the memory limit lives this long. Its replacement would be over the limit too. */
const MIN_LIFE_IF_OVER_MS = 30_000;
const SILENCE_MS = 1000;
/** The time that a worker keeps for writing out its logs, before the parent would kill it. */
const FLUSH_MS = 100;

/** Runs an unchanged application as this process's main module, and stops it without failing a request. */
export class Application implements RunningWorker {
  readonly id: number;
  readonly slot: number;
  readonly stage: Stage = 'afterFork';
  readonly #membership: Membership;
  readonly #stepState: StepState;
  readonly #channel: Channel;
  readonly #gauge: MemoryGauge | undefined;
  #reason: ReplacementReason | undefined;
  #checksMemoryFrom = 0;
  #askedAt = -Infinity;
  #isStopping = false;

  constructor(request: RunApplication, membership: Membership, stepState: StepState, channel: Channel) {
    this.id = request.workerId;
    this.slot = request.workerSlot;
    if (request.maxMemoryMb < Infinity) this.#gauge = new MemoryGauge(request.maxMemoryMb, systemMeters);
    this.#membership = membership;
    this.#stepState = stepState;
    this.#channel = channel;
  }

  /** Resolves when the main module has begun to run. From then on the process lives and ends as any cluster worker. */
  async start(): Promise<void> {
    const { context } = this.#stepState;
    setTitle(`worker ${this.#membership.main}`);
    context.worker = this;
    await this.#stepState.runAfterFork('last');
    context.startUp = undefined;
    stopPassingAncestry();
    noteSigterms();
    setWaitingForParent(false);
    endWhenIdle();
    // Run from an immediate, so that an error that it throws is uncaught, as it is when Node runs a main module.
    await new Promise<void>((resolve) =>
      setImmediate(() => {
        resolve();
        this.#runMain();
      }),
    );
  }

  /** Call it once the application listens. */
  started(): void {
    if (this.#isStopping) return;
    this.#membership.releaseMessages();
    this.#stepState.context.reportModules?.();
    this.#channel.send(Message.ready);
    if (this.#gauge?.isOver()) this.#checksMemoryFrom = now() + MIN_LIFE_IF_OVER_MS;
    this.#checkLater();
  }

  /**
   * The requests in progress are finished before SIGTERM, since many handlers close a database or exit at once. They
   * get half of the time, because a handler may be what ends a long response.
   */
  async stop(graceMs: number): Promise<void> {
    this.#isStopping = true;
    const endAt = now() + graceMs;
    const hasHandler = (): boolean => process.listenerCount('SIGTERM') > 0;
    this.#membership.refuseNewServers();
    await this.#membership.servers.drain({
      silenceMs: Math.min(SILENCE_MS, graceMs / 4),
      giveUpAt: endAt - (hasHandler() ? graceMs / 2 : FLUSH_MS),
      waitsForOthers: !hasHandler(),
    });
    // A service manager may have signalled every process. A second SIGTERM would kill a `once` handler at its work.
    const wasHandled = hasHandledSigterm();
    if (!wasHandled && !hasHandler()) return exitAfterFlushing(Math.max(endAt - now(), FLUSH_MS), endAt);
    if (!wasHandled) sendSigterm();
    // Node does not wait for a signal to arrive, so the channel keeps this process alive for one more turn.
    setImmediate(() => setImmediate(() => process.channel?.unref()));
  }

  retire(): void {
    this.#reason ??= 'retired';
  }

  ask(name: string): Promise<never> {
    const message = `parent.${name}() works only in a pool. In a cluster, use process.send().`;
    return Promise.reject(new WarmforkError('ERR_INVALID_OPTION', message));
  }

  emit(): void {}
  flush(): void {}
  jobSignal(): undefined {}
  originOfCallback(): undefined {}

  #runMain(): void {
    const { main } = this.#membership;
    if (isTypeScript(main)) hookTypeScript();
    // A Node that does not strip types would take this extension for CommonJS.
    const isUnknownToNode = main.endsWith('.mts') && !Reflect.get(process.features, 'typescript');
    if (isUnknownToNode) void this.#stepState.modules.load(main);
    else Module.runMain(main);
  }

  #checkLater(): void {
    systemClock.after(CHECK_MS, () => {
      this.#reason ??= this.#findReason();
      if (this.#reason && now() - this.#askedAt >= ASK_AGAIN_MS) {
        this.#askedAt = now();
        this.#channel.send(Message.replaceMe, this.#reason);
      }
      this.#checkLater();
    });
  }

  /** After SIGTERM or `disconnect()` an application has closed its servers, but a connection may keep it alive. */
  #findReason(): ReplacementReason | undefined {
    if (hasHandledSigterm()) return 'signal';
    if (!process.connected) return 'disconnected';
    return now() >= this.#checksMemoryFrom && this.#gauge?.hasGrown() && this.#gauge.isOver() ? 'memory' : undefined;
  }
}
