// The kernel starts a child's counters at zero, but a library may have noted them in the template and subtract that
// value later. So in a child they go on from where they were.
import { binding, internal } from '../../../builtins/internals.js';
import { now } from '../../../shared/clock.js';
import type { Interceptor } from '../recording/interceptor.js';

type Read = (values: Float64Array) => void;
type Methods = Record<string, unknown>;

const USAGE_FIELDS = 16;
/** The place of `maxRSS` among the fields of `resourceUsage`. It is a peak, not a sum. */
const PEAK_FIELD = 2;
const USAGE_FUNCTIONS = ['cpuUsage', 'threadCpuUsage', 'resourceUsage'];

/** One of the functions with which Node reads getrusage(2). */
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

  /** When a child is put to work. Its event loop has stood still until now, which must not look like a busy one. */
  resume(): void {
    // As near to zero as it can be without going back.
    this.#uptimeOffset = this.#lastUptimeRead - this.#ownUptime();
    const { milestones, constants } = binding<Performance>('performance');
    milestones[constants.NODE_PERFORMANCE_MILESTONE_LOOP_START]! += Math.floor((now() - this.#pausedAt) * 1e6);
    this.#pausedAt = now();
    for (const histogram of this.#delayHistograms) histogram.deref()?.reset();
  }

  /** Node's own code builds the functions anew over other readers, so they look and behave as before. */
  #replaceUsageFunctions(): void {
    const methods = { ...binding<Methods>('process_methods') };
    const names = USAGE_FUNCTIONS.filter((name) => name in process);
    for (const name of names) {
      const usage = new Usage(methods[name] as Read);
      this.#usages.push([usage, new Float64Array(name === 'resourceUsage' ? USAGE_FIELDS : 2)]);
      methods[name] = usage.read;
    }
    const { wrapProcessMethods } = internal<{ wrapProcessMethods(this: void, methods: Methods): Methods }>(
      'process/per_thread',
    )!;
    const rebuilt = wrapProcessMethods!(methods);
    for (const name of names) Reflect.set(process, name, rebuilt[name]);
  }
}
