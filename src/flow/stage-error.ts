import { WarmforkError } from '../index.js';
import { describeThrown } from '../support/shared.js';

/** An item on its way through a stage. */
export interface Work {
  item: unknown;
  position: number;
  inputIndex: number | undefined;
}

/** `ERR_STAGE_FAILED`: a stage or block failed. `cause` is what was thrown. */
export class StageError extends WarmforkError {
  /** The name of the stage or block. */
  readonly stage: string;
  /** How many items the stage had been given before this one. Undefined if the failure is not an item's. */
  readonly position: number | undefined;
  /** The index in the run's input of the item that this one came from. Undefined if it was enqueued. */
  readonly inputIndex: number | undefined;
  /** What the stage was given: for a batch, the array. Not enumerable, because it may be large. */
  declare readonly item: unknown;

  /** @internal `where` is the item, or else completes "failed …". */
  constructor(stage: string, where: Work | string, cause: unknown) {
    const work = typeof where === 'string' ? undefined : where;
    const origin = work?.inputIndex === undefined ? '' : ` (input index ${work.inputIndex})`;
    const place = typeof where === 'string' ? where : `at position ${where.position}${origin}`;
    super('ERR_STAGE_FAILED', `Stage "${stage}" failed ${place}: ${describeThrown(cause)}`, { cause });
    this.stage = stage;
    this.position = work?.position;
    this.inputIndex = work?.inputIndex;
    Object.defineProperty(this, 'item', { value: work?.item });
  }
}
