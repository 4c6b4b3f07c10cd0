/** The `code` of a `WarmforkError`. */
export type ErrorCode =
  | 'ERR_INVALID_OPTION'
  | 'ERR_WORKER_START'
  | 'ERR_WORKER_EXITED'
  | 'ERR_JOB_TIMEOUT'
  | 'ABORT_ERR'
  | 'ERR_SERIALIZE'
  | 'ERR_MESSAGE_TOO_LARGE'
  | 'ERR_QUEUE_FULL'
  | 'ERR_POOL_CLOSED'
  | 'ERR_WORKER_GONE'
  | 'ERR_FORK_UNSAFE'
  | 'ERR_PROTOCOL'
  | 'ERR_STAGE_FAILED'
  | 'ERR_QUEUE_ENDED'
  | 'ERR_REDIS'
  | 'ERR_JOB_LOST'
  | 'ERR_FALSY_VALUE_REJECTION';

/** Why a process ended: it called `exit`, a signal killed it, an error went uncaught, its heap ran out, or the link to it was lost. */
export type ExitReason = 'exit' | 'signal' | 'uncaught' | 'oom' | 'link';

type Details = Partial<Pick<WarmforkError, 'cause' | 'pid' | 'exitCode' | 'signal' | 'reason' | 'path'>>;

/** An error that has crossed from another process is rebuilt without its constructor, and so is not in this set. */
const madeHere = new WeakSet<object>();

/** Every failure that is not a job's own error. `code` tells the kinds apart. */
export class WarmforkError extends Error {
  /** The kind of failure. */
  readonly code: ErrorCode;
  /** With `ERR_WORKER_EXITED`: the process that died. */
  declare readonly pid?: number;
  /** With `ERR_WORKER_EXITED`: its exit code, or null if a signal ended it. */
  declare readonly exitCode?: number | null;
  /** With `ERR_WORKER_EXITED`: the signal that ended it, or null. */
  declare readonly signal?: NodeJS.Signals | null;
  /** With `ERR_WORKER_EXITED`: why it ended. */
  declare readonly reason?: ExitReason;
  /** With `ERR_SERIALIZE`: where the value sits, such as `args[0].user.save`. */
  declare readonly path?: string;
  /** True if it was thrown in a worker, for example by a job that has a pool of its own, and not by this process's pool. */
  declare readonly isFromWorker?: boolean;

  constructor(code: ErrorCode, message: string, details: Details = {}) {
    const { cause, ...properties } = details;
    super(message, 'cause' in details ? { cause } : undefined);
    this.code = code;
    madeHere.add(this);
    if (code === 'ABORT_ERR') this.name = 'AbortError';
    Object.assign(this, properties);
  }

  static {
    this.prototype.name = 'WarmforkError';
    Object.defineProperty(this.prototype, 'isFromWorker', {
      get(this: object) {
        return !madeHere.has(this);
      },
    });
  }
}

/** One line about anything that was thrown. Never throws itself. */
export function describeThrown(thrown: unknown): string {
  try {
    const message = (thrown as Error | undefined)?.message;
    return typeof message === 'string' && message !== '' ? message : String(thrown);
  } catch {
    return 'a value that cannot be printed';
  }
}

export function codeOf(thrown: unknown): unknown {
  return (thrown as { code?: unknown } | null | undefined)?.code;
}
