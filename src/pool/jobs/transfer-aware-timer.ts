// A large value or a flood of events crosses a channel only as fast as the parent's event loop runs. If the parent is
// busy, a job could time out while its worker only waits for the parent. So this timer is extended during such traffic.
import type { Transfer } from '../../../worker-runtime/shared/channel/channel.js';
import type { CancelTimer, Clock } from '../../../worker-runtime/shared/clock.js';

const RECHECK_MS = 25;
/** Limits the extension to about a second, in case a job emits endlessly or a worker freezes in mid-message. */
const MAX_RECHECKS = 40;

let hooks: typeof import('node:perf_hooks') | undefined;

/** The module is loaded on first use, since it takes a millisecond and only jobs with a timeout need it. */
const idleMs = (): number => (hooks ??= process.getBuiltinModule('node:perf_hooks')).performance.nodeTiming.idleTime;

export class TransferAwareTimer {
  readonly #clock: Clock;
  readonly #lastAt: Record<Transfer, number> = {
    sentPiece: -Infinity,
    gotPiece: -Infinity,
    gotWhole: -Infinity,
    gotFlood: -Infinity,
    gotOutput: -Infinity,
  };
  #isMidMessage = false;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  note(transfer: Transfer): void {
    this.#lastAt[transfer] = this.#clock.now();
    if (transfer === 'gotPiece' || transfer === 'gotWhole') this.#isMidMessage = transfer === 'gotPiece';
  }

  /**
   * `awaitsArguments`: the job has not started, so the timer restarts whenever another piece of a large message has
   * been sent to the worker.
   */
  after(ms: number, awaitsArguments: boolean, callback: () => void): CancelTimer {
    let rechecks = 0;
    const [startedAt, idleBeforeMs] = [this.#clock.now(), idleMs()];
    let mayWaitForOutput = !awaitsArguments;
    // A job that has written output may have waited for it to be read for as long as the parent was busy.
    const takeOutputWaitMs = (): number => {
      if (!mayWaitForOutput || this.#lastAt.gotOutput < startedAt) return 0;
      mayWaitForOutput = false;
      return Math.min(ms, this.#clock.now() - startedAt - (idleMs() - idleBeforeMs));
    };
    const check = (): void => {
      const leftMs = awaitsArguments ? this.#lastAt.sentPiece + ms - this.#clock.now() : takeOutputWaitMs();
      if (leftMs > 0) cancel = this.#clock.after(leftMs, check);
      else if (this.#isOneValueArriving || (this.#hasBacklog && ++rechecks <= MAX_RECHECKS))
        cancel = this.#clock.after(RECHECK_MS, check);
      else callback();
    };
    let cancel = this.#clock.after(ms, check);
    return () => cancel();
  }

  /** A large message that is arriving may be the job's result, so it extends the deadline without limit. */
  get #isOneValueArriving(): boolean {
    return this.#isRecent('gotPiece') && !this.#isRecent('gotWhole');
  }

  /** Whether other messages are still arriving, behind which the job's result may be queued. */
  get #hasBacklog(): boolean {
    return this.#isMidMessage || this.#isRecent('gotWhole') || this.#isRecent('gotFlood');
  }

  #isRecent(transfer: Transfer): boolean {
    return this.#clock.now() - this.#lastAt[transfer] < RECHECK_MS;
  }
}
