// The wording of failures that several parts of the parent report.
import { WarmforkError } from '../../worker-runtime/shared/errors.js';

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

/** Once in this program for each `about`. */
export function warnOnce(message: string, code: string, about = code): void {
  if (!warned.has(about)) warn(message, code);
  warned.add(about);
}
