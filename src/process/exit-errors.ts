// The wording of errors about a process that has died or could not start.
import { codeOf, describeThrown, WarmforkError } from '../../worker-runtime/shared/errors.js';
import { describeProcessLimit } from './process-limits.js';
import type { Exit } from './runtime-process.js';

export const LIMIT_OPTIONS = { memory: '`limits.memoryMb`', cpu: '`limits.cpuMs`' };

function howItEnded({ reason, exitCode, signal, cause, passedLimit }: Exit): string {
  if (passedLimit) return `was killed for passing ${LIMIT_OPTIONS[passedLimit.limit]}`;
  if (reason === 'link') return 'was lost with its link';
  if (reason === 'oom') return 'ran out of memory';
  if (reason === 'uncaught') return `died of an uncaught error (${describeThrown(cause)})`;
  return reason === 'exit' ? `exited with code ${exitCode}` : `was killed by ${signal ?? 'a signal'}`;
}

export function likelyCause({ reason, signal, exitCode, cause, sentSignal, passedLimit }: Exit): string {
  if (passedLimit?.limit === 'cpu') return 'The job that had used up its CPU time was another one.';
  if (passedLimit) return 'Raise the limit, or use less.';
  if (signal !== null && signal === sentSignal) return 'pool.kill() sent it.';
  if (reason === 'link') return describeThrown(cause).replace(/\.?$/, '.');
  if (reason === 'oom') return 'Its JavaScript heap is full: raise --max-old-space-size in `execArgv`, or use less.';
  if (reason === 'uncaught') return "See this error's `cause`.";
  if (exitCode === 9) return 'Node exits with this code when it refuses a flag: check `execArgv`.';
  if (reason === 'exit') return 'Look for process.exit() or process.exitCode in the code that it runs.';
  if (signal === 'SIGKILL') return 'The kernel sends this when memory runs out.';
  if (signal === 'SIGABRT') return 'Node aborts when its heap runs out of memory, and so does failing native code.';
  if (signal === 'SIGSEGV' || signal === 'SIGBUS' || signal === 'SIGILL') return 'Native code in it has crashed.';
  return 'The signal did not come from the pool.';
}

/** `who` opens the sentence ("Worker 3") and `when` closes it ("while idle"). */
export function exitError(who: string, when: string, exit: Exit, advice = likelyCause(exit)): WarmforkError {
  const { pid, exitCode, signal, reason, cause, fault } = exit;
  const name = pid === undefined ? who : `${who} (pid ${pid})`;
  if (fault !== undefined) {
    const message = `${name} was ended ${when}. ${describeThrown(fault)} Is something writing to a descriptor that it does not own?`;
    return new WarmforkError('ERR_PROTOCOL', message, { pid, cause: fault });
  }
  const details = { pid, exitCode, signal, reason, ...((reason === 'uncaught' || reason === 'link') && { cause }) };
  return new WarmforkError('ERR_WORKER_EXITED', `${name} ${howItEnded(exit)} ${when}. ${advice}`, details);
}

export const REMOTE_BASE = "the far end's working directory";

const SHORTAGES = new Set(['EMFILE', 'ENFILE', 'EAGAIN', 'ENOMEM']);

/** By the `permission` of Node's ERR_ACCESS_DENIED. Older Nodes do not name the flag themselves. */
const PERMISSION_FLAGS: Record<string, string> = {
  FileSystemRead: '--allow-fs-read',
  FileSystemWrite: '--allow-fs-write',
  ChildProcess: '--allow-child-process',
  WorkerThreads: '--allow-worker',
  Net: '--allow-net',
};

function permissionAdvice({ permission, resource }: { permission?: string; resource?: string }): string {
  const flag = PERMISSION_FLAGS[permission ?? ''];
  if (!flag) return '';
  return `\nAdd ${flag}${flag.includes('-fs-') ? `=${resource}` : ''} to the program's flags, or to \`execArgv\` if it is set.`;
}

function adviceFor(cause: unknown, base: string): string {
  const code = String(codeOf(cause));
  if (code === 'ERR_ACCESS_DENIED') return permissionAdvice(cause as object);
  if (code.endsWith('MODULE_NOT_FOUND')) {
    return `\nModules resolve from ${base}; the \`${base === REMOTE_BASE ? 'cwd' : 'base'}\` option changes that.`;
  }
  if (code === 'ERR_UNKNOWN_FILE_EXTENSION' && /"\.[cm]?tsx?"/.test(describeThrown(cause))) {
    return '\nInstall tsx, and run the program under it or put `--import tsx` in `execArgv`.';
  }
  if (code.startsWith('ERR_UNSUPPORTED_') && code.includes('TYPE')) {
    return '\nNode only strips types. For more, install tsx, and run the program under it or put `--import tsx` in `execArgv`.';
  }
  const limit = code === 'EAGAIN' ? describeProcessLimit() : undefined;
  if (limit) return `\n${limit}`;
  if (SHORTAGES.has(code)) return '\nDescriptors, processes or memory have run out: see `ulimit -a`, or lower `max`.';
  return '';
}

/** `what` says what went wrong, such as "step 2, require('x'), failed". */
export function startError(what: string, cause: unknown, base = ''): WarmforkError {
  const message = `No worker could start: ${what}: ${describeThrown(cause)}${adviceFor(cause, base)}`;
  return new WarmforkError('ERR_WORKER_START', message, { cause });
}

/** The error for a process that exited while starting. `stage` is what the process was doing, such as "`init`". */
export function startErrorFromExit(who: string, stage: string, exit: Exit): WarmforkError {
  if (exit.neverStarted) return startError(`${who} could not be created`, exit.cause);
  // When Node cannot create its threads it either aborts or hangs, depending on which thread was refused.
  const mayLackThreads = exit.signal === 'SIGABRT' ? exit.reason === 'signal' : exit.missedDeadlineMs !== undefined;
  const limit = mayLackThreads ? describeProcessLimit() : undefined;
  const shortage =
    limit && `Node ${exit.signal === 'SIGABRT' ? 'aborts' : 'hangs'} when it cannot start its threads. ${limit}`;
  if (exit.missedDeadlineMs === undefined) {
    return startError(`${who} died`, exitError('It', `during ${stage}`, exit, shortage));
  }
  const advice = shortage ? `${shortage} If that is not the cause, raise` : 'Raise';
  const message = `It was not ready within ${exit.missedDeadlineMs} ms. ${advice} \`readyTimeoutMs\` if it needs longer.`;
  return startError(`${who} timed out in ${stage}`, Object.assign(new Error(message), { code: 'ETIMEDOUT' }));
}

/** Whether a start failed because the process was killed from outside, in which case a retry may well succeed. */
export function wasKilledWhileStarting({ cause }: WarmforkError): boolean {
  if (!(cause instanceof WarmforkError) || cause.reason !== 'signal') return false;
  return cause.signal === 'SIGKILL' || cause.signal === 'SIGTERM' || cause.signal === null;
}
