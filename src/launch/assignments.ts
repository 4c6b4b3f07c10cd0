// What a new process is for: the instruction that it gets after its steps, and the wording if it fails to start.
import type { WarmforkError } from '../../worker-runtime/shared/errors.js';
import { describeFunction } from '../../worker-runtime/shared/protocol/bodies.js';
import type { Serve, Stage, TakeOver } from '../../worker-runtime/shared/protocol/bodies.js';
import { Message } from '../../worker-runtime/shared/protocol/messages.js';
import { encodeValue } from '../../worker-runtime/shared/values/codec.js';
import type { ProcessExtras } from '../process/create-process.js';
import type { Exit, RuntimeProcess } from '../process/runtime-process.js';

export interface Assignment {
  readonly extras?: Omit<ProcessExtras, 'handles' | 'onOutput'>;
  /** What the process is doing until it sends `ready`, as in "it died during …". */
  readonly startDescription: string;
  /** Sends the instruction. */
  begin(process: RuntimeProcess): void;
  describeFailure(stage: Stage): string;
  /** If set, it gives the error for an exit after the start, in place of a pool's wording. */
  explainExit?(this: void, exit: Exit, wasAskedTo: boolean): WarmforkError | undefined;
}

type Functions = TakeOver & Partial<Serve>;

function describeStart({ target, init }: Functions): string {
  const loading = `the loading of ${describeFunction(target)}`;
  return init ? `\`init\` (${describeFunction(init)}) or ${loading}` : loading;
}

export function describeFailure({ target, init, done }: Functions, stage: Stage): string {
  if (stage === 'fork') return 'the forked process could not be set up';
  if (stage === 'restrictions') return '`limits`, `nice`, `uid` or `gid` could not be applied';
  if (stage === 'serializer') return 'the `serializer` did not load';
  if (stage === 'init' && init) return `\`init\` (${describeFunction(init)}) failed`;
  if (stage === 'done' && done) return `\`done\` (${describeFunction(done)}) did not load`;
  return stage === 'afterFork' ? 'an afterFork callback failed' : `${describeFunction(target)} did not load`;
}

export function servingJobs(request: Serve): Assignment {
  return {
    startDescription: describeStart(request),
    begin: ({ channel }) => channel.send(Message.serve, encodeValue(request)),
    describeFailure: (stage) => describeFailure(request, stage),
  };
}

/** For `template.run`. */
export function runningFunction(request: TakeOver): Assignment {
  return {
    extras: { pairs: ['socket'] },
    startDescription: describeStart(request),
    begin: ({ channel }) => channel.send(Message.takeOver, encodeValue(request)),
    describeFailure: (stage) => describeFailure(request, stage),
  };
}
