import type { UserFunction } from '../loader/exports.js';
import { mayTuneWith } from '../process/own-flags.js';
import { returnTerminal } from '../process/terminal.js';
import { ownArena } from '../shared/buffers/arena.js';
import type { Channel } from '../shared/channel/channel.js';
import { NO_CALL } from '../shared/frames/frames.js';
import type { ErrorOrigin, Serve, Stage } from '../shared/protocol/bodies.js';
import { Message } from '../shared/protocol/messages.js';
import { builtInSerializer, msgpack, serializerFrom } from '../shared/protocol/serializers.js';
import { loadAddon } from '../shared/system/addon.js';
import type { RunningWorker } from '../shared/system/context.js';
import type { Descriptors } from '../shared/system/descriptors.js';
import { nodeLoop, type EventLoop } from './event-loop.js';
import { IdleGc, type Heap } from './idle-gc.js';
import { JobMeter } from './job-meter.js';
import { JobRunner, type JobObserver } from './job-runner.js';
import { MemoryGauge, systemMeters } from './memory-gauge.js';
import { ParentCalls } from './parent-calls.js';
import { addonForLimits, restrict } from './restrictions.js';
import type { StepState } from './step-state.js';

/** Memory is checked on a timer as well as after each job, since it also grows between jobs and during long ones. */
const MEMORY_CHECK_MS = 1000;

let wasForked = false;

const heap: Heap = {
  bytes: () => loadAddon().addon?.heapBytes() ?? 0,
  newBufferBytes: () => ownArena().newBytes,
  markBuffersOld: () => ownArena().markAllOld(),
  startCollecting: () => loadAddon().addon?.startCollectingGarbage(),
  keepOptimizedCode() {
    // This reads V8's private layout, which a spawned worker must not depend on.
    const addon = wasForked ? loadAddon().addon : undefined;
    addon?.keepOptimizedCode();
    return () => addon?.releaseOptimizedCode();
  },
};

/** Call it in a forked worker, before its first job. */
export function tuneForkedHeap(): void {
  wasForked = true;
  loadAddon().addon?.limitGarbage(mayTuneWith('--heap-growing-percent'));
}

/** Runs a worker after its steps: `afterFork` callbacks, `init`, jobs, and finally `done`. */
export class Worker implements RunningWorker, JobObserver {
  readonly id: number;
  readonly slot: number;
  /** The stage to report if `start` or `finish` fails. */
  stage: Stage = 'restrictions';
  readonly #request: Serve;
  readonly #stepState: StepState;
  readonly #channel: Channel;
  readonly #loop: EventLoop;
  readonly #idleGc: IdleGc;
  readonly #parentCalls: ParentCalls;
  readonly #gauge: MemoryGauge | undefined;
  /** Set once the worker is ready. */
  #jobs: JobRunner | undefined;
  #serializer = msgpack;
  #done: UserFunction | undefined;
  #retirement: 'no' | 'wanted' | 'announced' = 'no';
  #hasHadJob = false;

  constructor(request: Serve, stepState: StepState, channel: Channel, loop = nodeLoop) {
    this.#loop = loop;
    this.#idleGc = new IdleGc(heap, loop);
    this.id = request.workerId;
    this.slot = request.workerSlot;
    if (request.maxMemoryMb < Infinity) this.#gauge = new MemoryGauge(request.maxMemoryMb, systemMeters);
    this.#request = request;
    this.#stepState = stepState;
    this.#channel = channel;
    this.#parentCalls = new ParentCalls(channel, (payload) => this.#serializer.decodeResult(payload));
  }

  async start(descriptors: Descriptors): Promise<void> {
    const { modules, context } = this.#stepState;
    const request = this.#request;
    restrict(request.restrictions, descriptors.lifeline);

    this.stage = 'serializer';
    const { serializer } = request;
    this.#serializer =
      typeof serializer === 'string'
        ? builtInSerializer(serializer)
        : serializerFrom(await modules.load(serializer.module), serializer.module);

    this.stage = 'afterFork';
    context.worker = this;
    await this.#stepState.runAfterFork('first');

    this.stage = 'target';
    const targets = await modules.findTargets(request.target);
    this.stage = 'done';
    this.#done = request.done && (await modules.find(request.done));
    this.stage = 'init';
    const init = request.init && (await modules.find(request.init));

    // Modules that were first loaded just above may have registered more `afterFork` callbacks.
    this.stage = 'afterFork';
    await this.#stepState.runAfterFork('last');
    this.stage = 'init';
    await init?.(...(await this.#stepState.takeArguments(request.args, descriptors)));
    returnTerminal();

    const meter = new JobMeter(descriptors.lifeline);
    this.#jobs = new JobRunner(targets, request, this.#serializer, this.#channel, this, meter, this.#loop);
    this.#channel.send(Message.ready);
    if (this.#gauge) this.#watchMemory(this.#gauge);
  }

  async finish(): Promise<void> {
    this.stage = 'done';
    if (!this.#done) return;
    const result = await this.#done();
    const { reportsDone, maxMessageBytes } = this.#request;
    if (reportsDone) this.#channel.send(Message.doneReturned, this.#serializer.encodeResult(result, maxMessageBytes));
  }

  jobStarts(): void {
    if (this.#request.restrictions.memoryMb !== undefined) addonForLimits().makeRoomForJob();
    this.#idleGc.jobStarts();
    this.#hasHadJob = true;
    this.#announceRetirement();
  }

  jobEnded(): void {
    this.#idleGc.jobEnded();
    returnTerminal();
    if (this.#gauge?.mayBeOver()) this.#checkMemory(this.#gauge);
  }

  emit(values: unknown[]): void {
    const event = this.#serializer.encodeEvent(values, this.#request.maxMessageBytes);
    this.#channel.sendFor(this.#jobs?.currentId ?? NO_CALL, Message.event, event);
  }

  /** Calls an exposed function. The name goes last, so that `args[0]` in an ERR_SERIALIZE is the first argument. */
  async ask(name: string, args: unknown[], callId = this.#jobs?.currentId ?? NO_CALL): Promise<unknown> {
    const request = this.#serializer.encodeArgs([...args, name], this.#request.maxMessageBytes);
    return this.#parentCalls.send(callId, request);
  }

  flush(): void {
    this.#channel.flush();
  }

  retire(): void {
    if (this.#retirement === 'no') this.#retirement = 'wanted';
    this.#announceRetirement();
  }

  jobSignal(): AbortSignal | undefined {
    return this.#jobs?.currentSignal();
  }

  originOfCallback(): ErrorOrigin | undefined {
    return this.#jobs?.origin;
  }

  #checkMemory(gauge: MemoryGauge): void {
    if (this.#retirement === 'no' && gauge.isOver()) this.retire();
  }

  #watchMemory(gauge: MemoryGauge): void {
    this.#loop.after(MEMORY_CHECK_MS, () => {
      if (gauge.hasGrown()) this.#checkMemory(gauge);
      this.#watchMemory(gauge);
    });
  }

  // Tells the parent that this worker retires, but not before its first job. Otherwise a worker that always retires in
  // `init` would be replaced endlessly, and no job would run.
  #announceRetirement(): void {
    if (this.#retirement !== 'wanted' || !this.#hasHadJob) return;
    this.#retirement = 'announced';
    this.#channel.send(Message.retire);
  }
}
