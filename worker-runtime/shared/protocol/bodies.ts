// The types and constants that the messages in messages.ts are made of.

/** Written to the lifeline by a process whose heap has run out, since by then it cannot build a frame. */
export const OUT_OF_MEMORY_BYTE = 0x4d;

/** The signals with which supervisors stop a service. Their numbers are the same on every system. */
export const STOP_SIGNALS = { SIGHUP: 1, SIGINT: 2, SIGTERM: 15 } as const;

/** On the lifeline, from a process that got a stop signal: its number, and then the time in ms, lowest byte first. */
export const SIGNAL_REPORT_BYTES = 8;

export type Launch = 'fork' | 'spawn';

export type FunctionName = { module: string; export?: string } | { global: string };

export type Step =
  | { kind: 'require'; module: string }
  | { kind: 'eval'; code: string; args: unknown[] }
  | { kind: 'warm'; target: FunctionName; args: unknown[] }
  | { kind: 'sendArg'; args: unknown[] };

export type HandleKind = 'descriptor' | 'file' | 'socket' | 'server';

/** What a socket or a server has besides its descriptor. */
export interface HandleTraits {
  allowHalfOpen?: boolean;
  pauseOnConnect?: boolean;
  noDelay?: boolean;
  path?: string;
}

/** Arguments for `init` and `run`. Large values are shared through a `sendArg` step, and `stored` stands for the next. */
export type Argument = { values: unknown[] } | { handle: HandleKind; traits: HandleTraits } | 'stored';

/** The places in the code that made a template and the templates that it descends from, outermost first. */
export interface Ancestry {
  /** Back to the last one that was made by a program or a job, and not by a process that was starting. */
  duringStarts: number[];
  /** Back to the last one that was not made by a step or a preload. */
  duringSteps: number[];
}

/** Who made a template. A process needs this before its preloads run, so it travels on the command line. */
export interface Creator {
  pid: number;
  ancestry: Ancestry;
}

/** How to start a fresh Node. */
export interface NodeCommand {
  creator: Creator;
  execPath: string;
  /** The user's flags, and those for V8 that warmfork adds. */
  execArgv: string[];
  engineFlags: string[];
  cwd: string;
  env: Record<string, string>;
}

export interface Setup {
  /** A file's path, or a folder's with a trailing separator. Without it, the working directory. */
  base?: string;
  /** No addon ties this process's life to the parent's, so it must watch the lifeline itself. */
  needsWatchdog: boolean;
  /** Given to a remote worker, which has no `Creator`. */
  ancestry?: Ancestry;
  /** Given to a template that is to make the workers. */
  template?: { command: NodeCommand; launch: Launch | 'auto'; adoptsTsx: boolean };
}

/** Why a template does not fork. */
export interface Obstacle {
  problem: string;
  /** A sentence that names the package and the line behind it. */
  origin?: string;
  /** The index of the step at fault; `preload` for execArgv; `later` for a callback that ran after the steps. */
  culprit?: number | 'preload' | 'later';
}

export interface Prepared {
  obstacle?: Obstacle;
  /** False if the template cannot receive sockets, so that the parent has to spawn. */
  makesWorkers: boolean;
}

/** A way in which forked workers would differ from spawned ones, which warmfork cannot repair. */
export interface Caution {
  /** The package's name, or the path of your own file. */
  source: string;
  /** What a step kept or left open. `library` is a version that warmfork does not know of a package that it repairs. */
  kind: 'random' | 'pid' | 'shared-memory' | 'server' | 'database' | 'lock' | 'library';
  /** What will happen, and what to change. */
  message: string;
}

export interface ExitStatus {
  exitCode: number | null;
  signal: NodeJS.Signals | null;
}

export interface RemoteStart {
  /** Added to what the relay has. */
  env: Record<string, string>;
  execArgv: string[];
  cwd: string | undefined;
  heartbeatMs: number;
}

/** How many heartbeats may go unanswered. The relay waits longer, because a parent that is only busy is silent too. */
export const SILENT_BEATS = { parent: 4, relay: 12 } as const;

export interface RemoteExit {
  status: ExitStatus;
  isOutOfMemory: boolean;
  /** Set if the worker was killed for sending garbage. */
  fault?: unknown;
}

export interface TakeOver {
  target: FunctionName;
  args: Argument[];
}

export type SerializerName = 'msgpack' | 'json' | 'string' | 'v8' | { module: string };

export interface Serve extends TakeOver {
  workerId: number;
  workerSlot: number;
  serializer: SerializerName;
  init?: FunctionName;
  done?: FunctionName;
  /** The parent wants what `done` returns. */
  reportsDone: boolean;
  async: boolean;
  /** The parent wants to hear how long jobs take, and may take back any job that has not started. */
  isLoadAuto: boolean;
  maxMessageBytes: number;
  maxMemoryMb: number;
}

export interface JobDetails {
  /** The export to call instead of the pool's target. */
  name?: string;
  isStream: boolean;
}

/** How long a worker's latest jobs took. */
export interface JobTimes {
  count: number;
  meanMs: number;
}

/** How many values a stream may send at first, and how many more for each `credit`. */
export const STREAM_WINDOW = 16;
export const STREAM_CREDIT = 8;

/** What a process was doing when it failed. */
export type Stage = 'step' | 'fork' | 'serializer' | 'afterFork' | 'target' | 'init' | 'done';

/** Which job set up the callback or promise that an uncaught error came from. */
export type ErrorOrigin = 'unknown' | 'runningJob' | 'endedJob';

export const OUTPUTS = ['stdout', 'stderr'] as const;
export type Output = (typeof OUTPUTS)[number];

export type CancelReason = 'abort' | 'timeout';

/** `chosen` is the export that a job has named instead. */
export function describeFunction(name: FunctionName, chosen?: string): string {
  if ('global' in name) return `globalThis.${name.global}`;
  const exported = chosen ?? name.export;
  return exported === undefined ? name.module : `${name.module}#${exported}`;
}
