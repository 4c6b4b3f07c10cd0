// Errors and warnings that several parts of the parent process report.
import { WarmforkError } from '../../worker-runtime/shared/errors.js';

export { assert, defined } from '../../worker-runtime/shared/assert.js';

export function invalidOption(message: string): WarmforkError {
  return new WarmforkError('ERR_INVALID_OPTION', message);
}

export function abortError(signal: AbortSignal, what = 'job'): WarmforkError {
  return new WarmforkError('ABORT_ERR', `The ${what} was aborted.`, { cause: signal.reason });
}

export function warn(warning: string | Error, code?: string): void {
  process.emitWarning(warning, { type: 'WarmforkWarning', code });
}

const warned = new Set<string>();

/** Warns only the first time in this process that a given `key` is passed. */
export function warnOnce(message: string, code: string, key = code): void {
  if (!warned.has(key)) warn(message, code);
  warned.add(key);
}
