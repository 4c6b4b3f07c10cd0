/** The `code` of a `WarmforkError`. */
export type ErrorCode =
  | 'ERR_INVALID_OPTION'
  | 'ERR_WORKER_START'
  | 'ERR_WORKER_EXITED'
  | 'ERR_JOB_TIMEOUT'
  | 'ERR_JOB_LIMIT'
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

/**
 * Why a process ended: `exit` (it exited by itself), `signal` (a signal killed it), `uncaught` (an uncaught error),
 * `oom` (its heap ran out), `limit` (it passed one of the pool's `limits`) or `link` (the link to a remote worker was lost).
 */
export type ExitReason = 'exit' | 'signal' | 'uncaught' | 'oom' | 'limit' | 'link';

type Details = Partial<Pick<WarmforkError, 'cause' | 'pid' | 'exitCode' | 'signal' | 'reason' | 'limit' | 'path'>>;

/** Errors constructed in this process. One received from another process is rebuilt without the constructor. */
const madeHere = new WeakSet<object>();

/** An error raised by warmfork itself, as opposed to one thrown by a job's code. `code` says which kind it is. */
export class WarmforkError extends Error {
  /** The kind of failure. */
  readonly code: ErrorCode;
  /** With `ERR_WORKER_EXITED`: the pid of the process that died. */
  declare readonly pid?: number;
  /** With `ERR_WORKER_EXITED`: the process's exit code, or null if a signal ended it. */
  declare readonly exitCode?: number | null;
  /** With `ERR_WORKER_EXITED`: the signal that ended the process, or null. */
  declare readonly signal?: NodeJS.Signals | null;
  /** With `ERR_WORKER_EXITED`: why the process ended. */
  declare readonly reason?: ExitReason;
  /** With `ERR_JOB_LIMIT`: which of the `limits` was passed. */
  declare readonly limit?: 'memory' | 'cpu';
  /** With `ERR_SERIALIZE`: the path of the value that could not be sent, such as `args[0].user.save`. */
  declare readonly path?: string;
  /** True if the error was thrown in a worker (by a job's own nested pool, for example) and not in this process. */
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

/** The message of any thrown value. Never throws. */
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
