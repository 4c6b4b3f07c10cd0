// A large value, or a flood of events, crosses a channel only while the parent's event loop turns. If the parent is busy,
// a job's deadline could pass although the worker is only waiting for the parent. So deadlines allow for that traffic.
import type { Transfer } from '../../../worker-runtime/shared/channel/channel.js';
import type { CancelTimer, Clock } from '../../../worker-runtime/shared/clock.js';

const RECHECK_MS = 25;
/** A job that emits without end, or a worker that freezes in the middle of a value, gains about a second. */
const MAX_RECHECKS = 40;

export class TransferAwareTimer {
  readonly #clock: Clock;
  readonly #lastAt: Record<Transfer, number> = {
    sentPiece: -Infinity,
    gotPiece: -Infinity,
    gotWhole: -Infinity,
    gotFlood: -Infinity,
  };
  #isMidMessage = false;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  note(transfer: Transfer): void {
    this.#lastAt[transfer] = this.#clock.now();
    if (transfer === 'gotPiece' || transfer === 'gotWhole') this.#isMidMessage = transfer === 'gotPiece';
  }

  /** `awaitsArguments`: the job has not started, so the time counts from when the worker last took a piece of a value. */
  after(ms: number, awaitsArguments: boolean, callback: () => void): CancelTimer {
    let rechecks = 0;
    const check = (): void => {
      const leftMs = awaitsArguments ? this.#lastAt.sentPiece + ms - this.#clock.now() : 0;
      if (leftMs > 0) cancel = this.#clock.after(leftMs, check);
      else if (this.#isOneValueArriving || (this.#isBehind && ++rechecks <= MAX_RECHECKS))
        cancel = this.#clock.after(RECHECK_MS, check);
      else callback();
    };
    let cancel = this.#clock.after(ms, check);
    return () => cancel();
  }

  /** That may be the job's result, however long it takes. */
  get #isOneValueArriving(): boolean {
    return this.#isRecent('gotPiece') && !this.#isRecent('gotWhole');
  }

  /** The job's result may be behind what is arriving. */
  get #isBehind(): boolean {
    return this.#isMidMessage || this.#isRecent('gotWhole') || this.#isRecent('gotFlood');
  }

  #isRecent(transfer: Transfer): boolean {
    return this.#clock.now() - this.#lastAt[transfer] < RECHECK_MS;
  }
}
