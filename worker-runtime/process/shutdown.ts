// How a template or worker ends, and what it tells the parent on the way.
import { subscribe } from 'node:diagnostics_channel';
import { writeSync } from 'node:fs';
import { setInterval } from 'node:timers';
import { inspect } from 'node:util';
import { restoreNextTick } from '../builtins/sockets.js';
import { codeOf } from '../shared/errors.js';
import type { Output } from '../shared/protocol/bodies.js';
import { Message } from '../shared/protocol/messages.js';
import { currentContext } from '../shared/system/context.js';
import { keepLifelineAcrossExec, parentChannel } from './parent-channel.js';
import { finishPendingWrites } from './pending-writes.js';

const usedOutputs = new Set<NodeJS.WriteStream>();

// An EPIPE on stdout or stderr would crash this process and fail a job that did nothing wrong. The output belongs to
// the parent program, so the error is forwarded to the parent's stream of the same name.
function forwardClosing(name: Output, stream: NodeJS.WriteStream): void {
  let isReported = false;
  const emit = stream.emit.bind(stream) as (event: string, ...values: unknown[]) => boolean;
  stream.emit = (event: string, ...values: unknown[]): boolean => {
    const [error] = values;
    // A socket that is closed with bytes unread gives ECONNRESET.
    const isClosed = event === 'error' && (codeOf(error) === 'EPIPE' || codeOf(error) === 'ECONNRESET');
    if (!isClosed || stream.listenerCount('error') > 0) return emit(event, ...values);
    if (!isReported) parentChannel()?.send(Message.outputClosed, [name, error]);
    isReported = true;
    return false;
  };
}

// Waits for the stream's first use instead of opening it: opening changes flags that all processes on the pipe share.
function noteWhenUsed(name: Output): void {
  const descriptor = Object.getOwnPropertyDescriptor(process, name);
  if (!descriptor?.get) return;
  const open = descriptor.get.bind(process) as () => NodeJS.WriteStream;
  Object.defineProperty(process, name, {
    ...descriptor,
    get() {
      const stream = open();
      if (!usedOutputs.has(stream)) forwardClosing(name, stream);
      usedOutputs.add(stream);
      return stream;
    },
  });
}

function reportUncaught(error: unknown): void {
  parentChannel()?.send(Message.uncaught, [currentContext()?.worker?.originOfCallback() ?? 'unknown', error]);
}

/** If a listener for uncaught errors throws, Node exits with code 7, and emits no event for that second error. */
function reportFailingListeners(): void {
  const handleUncaught = Reflect.get(process, '_fatalException') as ((...args: unknown[]) => unknown) | undefined;
  if (typeof handleUncaught !== 'function') return;
  Reflect.set(process, '_fatalException', (...args: unknown[]): unknown => {
    try {
      return Reflect.apply(handleUncaught, process, args);
    } catch (error) {
      reportUncaught(error);
      throw error;
    }
  });
}

export function installShutdownHooks(): void {
  noteWhenUsed('stdout');
  noteWhenUsed('stderr');
  process.on('uncaughtExceptionMonitor', (error) => {
    const isHandled = process.listenerCount('uncaughtException') > 0 || process.hasUncaughtExceptionCaptureCallback();
    if (!isHandled) reportUncaught(error);
  });
  reportFailingListeners();
  // The template normally reports the exit code, but it may have died first.
  process.on('exit', (code) => {
    currentContext()?.reportModules?.();
    parentChannel()?.send(Message.exiting, { exitCode: Number(code) & 0xff });
  });
  if ('execve' in process) subscribe('process.execve', keepLifelineAcrossExec);
}

/** Exits without running `exit` listeners. */
export const exitAtOnce = (
  (Reflect.get(process, 'reallyExit') ?? process.exit.bind(process)) as (code: number) => never
).bind(process);

/** Prints the error and exits. For a forked child that failed before it could connect to the parent. */
export function abandonChild(error: unknown): never {
  try {
    writeSync(2, `warmfork: a forked process could not start: ${inspect(error)}\n`);
  } catch {
    // Nobody reads stderr any more.
  }
  return exitAtOnce(1);
}

/**
 * Exits once all output is written. Meanwhile it keeps sending `flushing`, so that the parent does not kill this
 * process while it waits for a slow reader. Writes to other files have until `giveUpAt`.
 */
export async function exitAfterFlushing(graceMs: number, giveUpAt: number): Promise<never> {
  restoreNextTick();
  const mayBeFull = [...usedOutputs].some((stream) => !stream.isTTY && '_handle' in stream);
  parentChannel()?.send(Message.flushing);
  setInterval(() => parentChannel()?.send(Message.flushing), Math.min(graceMs / 3, 1000)).unref();
  await finishPendingWrites(giveUpAt, mayBeFull);
  const pending = [...usedOutputs].filter((stream) => stream.writableLength > 0);
  await Promise.all(pending.map((stream) => new Promise((resolve) => stream.write('', resolve))));
  process.exit() as void;
  // Reached only if a job has stubbed `process.reallyExit`.
  return exitAtOnce(Number(process.exitCode ?? 0));
}

/** Skips Node's teardown when the event loop empties, because it would join threads that a forked child lacks. */
export function endWhenIdle(): void {
  const skipTeardown = (code: number): void => {
    (process as unknown as { reallyExit?(code: number): void }).reallyExit?.(Number(process.exitCode ?? code));
  };
  // Added again at each `beforeExit`, so that it is the last `exit` listener.
  process.on('beforeExit', () => process.off('exit', skipTeardown).on('exit', skipTeardown));
}
