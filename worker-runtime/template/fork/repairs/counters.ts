// The kernel resets a child's resource counters, such as CPU time. A library that read one in the template would then
// compute a negative difference. So in a child the counters continue from the template's values.
import { optionalBinding } from '../../../builtins/internals.js';
import { now } from '../../../shared/clock.js';
import { Interceptor } from '../recording/interceptor.js';

type Fields = Record<string, number>;
type Read = (...args: unknown[]) => Fields;

const USAGE_FUNCTIONS = ['cpuUsage', 'threadCpuUsage', 'resourceUsage'];

/** Wraps one of the USAGE_FUNCTIONS of `process`, adding the usage that was inherited from the template. */
class Usage {
  readonly #interceptor = new Interceptor();
  readonly #readOwn: Read;
  /** If no step has read it, a worker's usage may as well count from zero. */
  #wasRead = false;
  #atFork: Fields = {};
  #inherited: Fields = {};

  constructor(name: string) {
    this.#readOwn = Reflect.get(process, name) as Read;
    const apply = (_target: Read, _receiver: unknown, args: unknown[]): Fields => {
      this.#wasRead = true;
      return this.#read(args);
    };
    this.#interceptor.replace(process, name, { value: new Proxy(this.#readOwn, { apply }) }, 'process');
  }

  beforeFork(): void {
    if (this.#wasRead) this.#atFork = this.#read([]);
  }

  afterFork(isWorker: boolean): void {
    this.#inherited = this.#atFork;
    if (isWorker && !this.#wasRead) this.#interceptor.stop();
  }

  /** If `args` has an earlier reading, Node subtracts that. The sum is right in that case too. */
  #read(args: unknown[]): Fields {
    const fields = Reflect.apply(this.#readOwn, process, args);
    for (const [name, own] of Object.entries(fields)) {
      const inherited = this.#inherited[name];
      if (inherited !== undefined) fields[name] = name === 'maxRSS' ? Math.max(own, inherited) : own + inherited;
    }
    return fields;
  }
}

interface Performance {
  milestones: Float64Array;
  constants: { NODE_PERFORMANCE_MILESTONE_LOOP_START: number };
}

export class Counters {
  readonly #usages = USAGE_FUNCTIONS.filter((name) => name in process).map((name) => new Usage(name));
  readonly #delayHistograms: WeakRef<{ reset(): void }>[] = [];
  readonly #ownUptime = process.uptime.bind(process);
  #uptimeOffset = 0;
  #lastUptimeRead = 0;
  #pausedAt = 0;

  constructor(interceptor: Interceptor) {
    process.uptime = new Proxy(Reflect.get(process, 'uptime'), {
      apply: () => (this.#lastUptimeRead = Math.max(this.#lastUptimeRead, this.#ownUptime() + this.#uptimeOffset)),
    });
    interceptor.whenLoaded('perf_hooks', (hooks: object) => {
      const note = (histogram: unknown): void => void this.#delayHistograms.push(new WeakRef(histogram as never));
      interceptor.observe(hooks, 'monitorEventLoopDelay', () => note, 'perf_hooks');
    });
  }

  beforeFork(): void {
    for (const usage of this.#usages) usage.beforeFork();
  }

  afterFork(isWorker: boolean): void {
    for (const usage of this.#usages) usage.afterFork(isWorker);
    this.#pausedAt = now();
  }

  /** Call it when a child is put to work. The time for which it was blocked must not count as event loop activity. */
  resume(): void {
    // Restart `process.uptime()` from the last value that was read, or from zero, so that it never goes backwards.
    this.#uptimeOffset = this.#lastUptimeRead - this.#ownUptime();
    const { milestones, constants } = optionalBinding<Performance>('performance');
    const index = constants?.NODE_PERFORMANCE_MILESTONE_LOOP_START ?? -1;
    const loopStartNs = milestones?.[index];
    if (milestones && loopStartNs !== undefined)
      milestones[index] = loopStartNs + Math.floor((now() - this.#pausedAt) * 1e6);
    this.#pausedAt = now();
    for (const histogram of this.#delayHistograms) histogram.deref()?.reset();
  }
}
