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

const usedOutputs = new Set<NodeJS.WriteStream>();

// A write to a closed pipe would crash this process and fail an innocent job. The error belongs to the program whose
// output it is, so it goes to the parent's stream of the same name.
function forwardClosing(name: Output, stream: NodeJS.WriteStream): void {
  let isReported = false;
  const emit = stream.emit.bind(stream) as (event: string, ...values: unknown[]) => boolean;
  stream.emit = (event: string, ...values: unknown[]): boolean => {
    const [error] = values;
    if (event !== 'error' || codeOf(error) !== 'EPIPE' || stream.listenerCount('error') > 0)
      return emit(event, ...values);
    if (!isReported) parentChannel()?.send(Message.outputClosed, [name, error]);
    isReported = true;
    return false;
  };
}

// Node opens these streams on first use, and opening one changes flags that every process on that pipe shares.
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

export function installShutdownHooks(): void {
  noteWhenUsed('stdout');
  noteWhenUsed('stderr');
  process.on('uncaughtExceptionMonitor', (error) => {
    const isHandled = process.listenerCount('uncaughtException') > 0 || process.hasUncaughtExceptionCaptureCallback();
    const origin = currentContext()?.worker?.originOfCallback() ?? 'unknown';
    if (!isHandled) parentChannel()?.send(Message.uncaught, [origin, error]);
  });
  // For when the template, which would report the exit code, has died first.
  process.on('exit', (code) => parentChannel()?.send(Message.exiting, { exitCode: Number(code) & 0xff }));
  if ('execve' in process) subscribe('process.execve', keepLifelineAcrossExec);
}

// Taken now, because a job may replace it.
const exit = process.exit.bind(process);

/** Without running `exit` listeners. */
export const exitAtOnce = (Reflect.get(process, 'reallyExit') as (code: number) => never).bind(process);

/** For a forked child that cannot even tell the parent what went wrong. */
export function abandonChild(error: unknown): void {
  try {
    writeSync(2, `warmfork: a forked process could not start: ${inspect(error)}\n`);
  } finally {
    exitAtOnce(1);
  }
}

/** Exits once all output has been written. A slow reader is no reason to be killed, so the parent is kept informed. */
export async function exitAfterFlushing(graceMs: number): Promise<never> {
  restoreNextTick();
  const pending = [...usedOutputs].filter((stream) => stream.writableLength > 0);
  if (pending.length > 0) {
    parentChannel()?.send(Message.flushing);
    setInterval(() => parentChannel()?.send(Message.flushing), Math.min(graceMs / 3, 1000));
    await Promise.all(pending.map((stream) => new Promise((resolve) => stream.write('', resolve))));
  }
  exit();
  // Reached only if a job has stubbed `process.reallyExit`.
  return exitAtOnce(Number(process.exitCode ?? 0));
}

/** Node's teardown after an empty event loop would wait for threads that a forked child does not have. */
export function endWhenIdle(): void {
  const skipTeardown = (code: number): void => {
    (process as unknown as { reallyExit(code: number): void }).reallyExit(Number(process.exitCode ?? code));
  };
  // Added late, so that it is the last listener.
  process.on('beforeExit', () => process.off('exit', skipTeardown).on('exit', skipTeardown));
}
