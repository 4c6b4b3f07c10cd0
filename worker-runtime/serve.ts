import { loadAddon } from './addon.js';
import type { Channel } from './channel/channel.js';
import { systemClock } from './clock.js';
import type { RunningWorker } from './context.js';
import type { Ends } from './ends.js';
import { Janitor, type Heap } from './janitor.js';
import { JobRunner, type JobObserver } from './job-runner.js';
import type { UserFunction } from './load-module.js';
import type { Preparation } from './preparation.js';
import { Message, Stage, type Serve } from './protocol/messages.js';
import { builtInSerializer, msgpack, serializerFrom } from './protocol/serializers.js';

const heap: Heap = {
  bytes: () => loadAddon().addon?.heapBytes() ?? 0,
  startCollecting: () => loadAddon().addon?.startCollectingGarbage(),
};

/** A worker's life from its last step to `done`. */
export class Worker implements RunningWorker, JobObserver {
  readonly id: number;
  /** What to blame if `start` or `finish` fails. */
  stage: number = Stage.serializer;
  /** Set once the worker is ready. */
  jobs: JobRunner | undefined;
  readonly #request: Serve;
  readonly #preparation: Preparation;
  readonly #channel: Channel;
  readonly #janitor = new Janitor(heap, systemClock);
  #serializer = msgpack;
  #done: UserFunction | undefined;
  #retirement: 'no' | 'wanted' | 'announced' = 'no';
  #hasHadJob = false;

  constructor(request: Serve, preparation: Preparation, channel: Channel) {
    this.id = request.workerId;
    this.#request = request;
    this.#preparation = preparation;
    this.#channel = channel;
  }

  async start(ends: Ends): Promise<void> {
    const { modules, context } = this.#preparation;
    const request = this.#request;
    const { serializer } = request;
    this.#serializer =
      typeof serializer === 'string'
        ? builtInSerializer(serializer)
        : serializerFrom(await modules.load(serializer.module), serializer.module);

    this.stage = Stage.afterFork;
    context.worker = this;
    await this.#preparation.runAfterFork('first');

    this.stage = Stage.target;
    const target = await modules.find(request.target);
    this.stage = Stage.done;
    this.#done = request.done && (await modules.find(request.done));
    this.stage = Stage.init;
    const init = request.init && (await modules.find(request.init));

    // Modules that no step had loaded may have registered more.
    this.stage = Stage.afterFork;
    await this.#preparation.runAfterFork('last');
    this.stage = Stage.init;
    await init?.(...(await this.#preparation.takeArguments(request.args, ends)));

    this.jobs = new JobRunner(target, request, this.#serializer, this.#channel, this);
    this.#channel.send(Message.ready);
  }

  async finish(): Promise<void> {
    this.stage = Stage.done;
    await this.#done?.();
  }

  jobStarts(): void {
    this.#janitor.jobStarts();
    this.#hasHadJob = true;
    this.#announceRetirement();
  }

  jobEnded(): void {
    this.#janitor.jobEnded();
  }

  emit(values: unknown[]): void {
    this.#channel.send(Message.event, 0, this.#serializer.encodeEvent(values, this.#request.maxMessageBytes));
  }

  flush(): void {
    this.#channel.flush();
  }

  retire(): void {
    if (this.#retirement === 'no') this.#retirement = 'wanted';
    this.#announceRetirement();
  }

  jobSignal(): AbortSignal | undefined {
    return this.jobs?.currentSignal();
  }

  // A worker that retired before its first job would be replaced for ever, and no job would run.
  #announceRetirement(): void {
    if (this.#retirement !== 'wanted' || !this.#hasHadJob) return;
    this.#retirement = 'announced';
    this.#channel.send(Message.retire);
  }
}
