// The kernel resets a child's resource counters, such as CPU time. A library that read one in the template would then
// compute a negative difference. So in a child the counters continue from the template's values.
import { binding, internal } from '../../../builtins/internals.js';
import { now } from '../../../shared/clock.js';
import type { Interceptor } from '../recording/interceptor.js';

type Read = (values: Float64Array) => void;
type Methods = Record<string, unknown>;

const USAGE_FIELDS = 16;
/** The place of `maxRSS` among the fields of `resourceUsage`. It is a peak, not a sum. */
const PEAK_FIELD = 2;
const USAGE_FUNCTIONS = ['cpuUsage', 'threadCpuUsage', 'resourceUsage'];

/** Wraps one of Node's native getrusage(2) readers, adding the usage that was inherited from the template. */
class Usage {
  readonly atFork = new Float64Array(USAGE_FIELDS);
  readonly inherited = new Float64Array(USAGE_FIELDS);
  readonly read: Read;

  constructor(readOwn: Read) {
    this.read = (values) => {
      readOwn(values);
      for (let field = 0; field < values.length; field++) {
        const [own, inherited] = [values[field]!, this.inherited[field]!];
        values[field] = field === PEAK_FIELD ? Math.max(own, inherited) : own + inherited;
      }
    };
  }
}

interface Performance {
  milestones: Float64Array;
  constants: { NODE_PERFORMANCE_MILESTONE_LOOP_START: number };
}

export class Counters {
  readonly #usages: [usage: Usage, scratch: Float64Array][] = [];
  readonly #delayHistograms: WeakRef<{ reset(): void }>[] = [];
  readonly #ownUptime = process.uptime.bind(process);
  #uptimeOffset = 0;
  #lastUptimeRead = 0;
  #pausedAt = 0;

  constructor(interceptor: Interceptor) {
    this.#replaceUsageFunctions();
    process.uptime = new Proxy(Reflect.get(process, 'uptime'), {
      apply: () => (this.#lastUptimeRead = Math.max(this.#lastUptimeRead, this.#ownUptime() + this.#uptimeOffset)),
    });
    interceptor.whenLoaded('perf_hooks', (hooks: object) => {
      const note = (histogram: unknown): void => void this.#delayHistograms.push(new WeakRef(histogram as never));
      interceptor.observe(hooks, 'monitorEventLoopDelay', () => note, 'perf_hooks');
    });
  }

  beforeFork(): void {
    for (const [usage, scratch] of this.#usages) {
      usage.read(scratch);
      usage.atFork.set(scratch);
    }
  }

  afterFork(): void {
    for (const [usage] of this.#usages) usage.inherited.set(usage.atFork);
    this.#pausedAt = now();
  }

  /** Call it when a child is put to work. The time for which it was blocked must not count as event loop activity. */
  resume(): void {
    // Restart `process.uptime()` from the last value that was read, or from zero, so that it never goes backwards.
    this.#uptimeOffset = this.#lastUptimeRead - this.#ownUptime();
    const { milestones, constants } = binding<Performance>('performance');
    milestones[constants.NODE_PERFORMANCE_MILESTONE_LOOP_START]! += Math.floor((now() - this.#pausedAt) * 1e6);
    this.#pausedAt = now();
    for (const histogram of this.#delayHistograms) histogram.deref()?.reset();
  }

  /**
   * Rebuilds `process.cpuUsage` and its siblings on top of the wrapped readers. Node's own code builds them, so that
   * they look and behave like the originals.
   */
  #replaceUsageFunctions(): void {
    const methods = { ...binding<Methods>('process_methods') };
    const names = USAGE_FUNCTIONS.filter((name) => name in process);
    for (const name of names) {
      const usage = new Usage(methods[name] as Read);
      this.#usages.push([usage, new Float64Array(name === 'resourceUsage' ? USAGE_FIELDS : 2)]);
      methods[name] = usage.read;
    }
    type PerThread = { wrapProcessMethods(this: void, methods: Methods): Methods };
    const { wrapProcessMethods } = internal<PerThread>('process/per_thread')!;
    const rebuilt = wrapProcessMethods!(methods);
    for (const name of names) Reflect.set(process, name, rebuilt[name]);
  }
}
