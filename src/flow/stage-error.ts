import { WarmforkError } from '../index.js';
import { describeThrown } from '../support/shared.js';

/** An item on its way through a stage. */
export interface WorkItem {
  item: unknown;
  position: number;
  inputIndex: number | undefined;
}

/** `ERR_STAGE_FAILED`: a stage or block failed. `cause` is what was thrown. */
export class StageError extends WarmforkError {
  /** The name of the stage or block. */
  readonly stage: string;
  /** How many items the stage had received before this one. Undefined if no single item caused the failure. */
  readonly position: number | undefined;
  /** The index of the input item from which this item was derived. Undefined if the item was enqueued. */
  readonly inputIndex: number | undefined;
  /** The item that failed, or the array for a batch. Not enumerable, because it may be large. */
  declare readonly item: unknown;

  /** @internal `where` is the item that failed, or text that completes "Stage … failed", such as "to start". */
  constructor(stage: string, where: WorkItem | string, cause: unknown) {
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
