// The types and constants that the messages in messages.ts are made of.

/** Written to the lifeline by a process whose heap has run out, since by then it cannot build a frame. */
export const OUT_OF_MEMORY_BYTE = 0x4d;

/** The signals with which supervisors stop a service. Their numbers are the same on every system. */
export const STOP_SIGNALS = { SIGHUP: 1, SIGINT: 2, SIGTERM: 15 } as const;

/**
 * The size of a report on the lifeline. Its first byte is a stop signal's number, followed by the time in ms, or one of
 * LIMIT_REPORTS, followed by a call id. Numbers are little-endian.
 */
export const REPORT_BYTES = 8;

export const LIMIT_REPORTS = { memory: 0x4c, cpu: 0x43 } as const;

export type Launch = 'fork' | 'precompiled' | 'spawn';

export type FunctionName = { module: string; export?: string } | { global: string };

export type Step =
  | { kind: 'require'; module: string }
  | { kind: 'eval'; code: string; args: unknown[] }
  | { kind: 'warm'; target: FunctionName; args: unknown[] }
  | { kind: 'sendArg'; args: unknown[] };

export type HandleKind = 'descriptor' | 'file' | 'socket' | 'server';

/** The settings of a socket or a server that its file descriptor does not carry. */
export interface HandleTraits {
  allowHalfOpen?: boolean;
  pauseOnConnect?: boolean;
  noDelay?: boolean;
  path?: string;
}

/**
 * An argument for `init` or `run`. Large values are sent once, in a `sendArg` step. Each `stored` stands for the values
 * of one such step, in order.
 */
export type Argument = { values: unknown[] } | { handle: HandleKind; traits: HandleTraits } | 'stored';

/** Hashes of the call stacks that created a template and its ancestors, outermost first, to detect recursion. */
export interface Ancestry {
  /**
   * Templates that were created during another template's start-up, outermost first. A repeat means endless recursion.
   * Start-up covers preloads and steps, and in a worker the loading of its module and `init`.
   */
  duringStarts: number[];
  /** Like `duringStarts`, but only preloads and steps count as start-up. */
  duringSteps: number[];
}

/** Who made a template. A process needs this before its preloads run, so it travels on the command line. */
export interface Creator {
  pid: number;
  ancestry: Ancestry;
  /** Set if the template's workers are to be cluster workers: the path of their main module. */
  application?: string;
}

/** How to start a fresh Node. */
export interface NodeCommand {
  creator: Creator;
  execPath: string;
  /** `execArgv` has the user's flags, and `engineFlags` the V8 flags that warmfork adds. */
  execArgv: string[];
  engineFlags: string[];
  /** What user code finds in `process.argv`, from index 2. */
  argv: string[];
  cwd: string;
  env: Record<string, string>;
}

export interface Setup {
  /** What modules resolve against: a file, or a folder with a trailing separator. Defaults to the working directory. */
  base?: string;
  /** The program names modules by their paths in the first folder, and they are to be loaded from the second. */
  movedRelease?: [from: string, to: string];
  /** True if there is no addon to kill this process with the parent, so that it must watch the lifeline itself. */
  needsWatchdog: boolean;
  /** Given to a remote worker, which has no `Creator`. */
  ancestry?: Ancestry;
  /** Set if the process is to be a template. */
  template?: TemplateSetup;
}

export interface TemplateSetup {
  command: NodeCommand;
  /** False if it runs its steps only to show that they work, and to find out what they load. */
  passesOnSteps: boolean;
  adoptsTsx: boolean;
  /** The sources whose cautions do not keep it from forking, or `true` for all. */
  acceptedCautions: string[] | true;
  /** Set if it is to compile the modules that its workers load, apart from those of the packages in `exclude`. */
  precompile: { exclude: string[] } | undefined;
}

/** The index of the step at fault; `preload` for execArgv; `later` for a callback that ran after the steps. */
export type Culprit = number | 'preload' | 'later';

/** Why a template does not fork. */
export interface Obstacle {
  problem: string;
  /** A sentence that names the package and the line behind it. */
  origin?: string;
  culprit?: Culprit;
  /** Set if the obstacle is a caution, which the user may accept by naming this source. */
  source?: string;
}

export interface LaunchRequest {
  /** Ties the template's answers to this request. */
  launchId: number;
  /** The names of the descriptors that have been put in the mailbox. */
  descriptorNames: string[];
  /** Whether to fork the new process, or else to spawn it. */
  forks: boolean;
}

export interface Prepared {
  obstacle?: Obstacle;
  /** Whether a step has left a server listening. */
  hasServer: boolean;
  /** False if the template cannot receive sockets, so that the parent has to spawn. */
  makesWorkers: boolean;
}

/** What a process has loaded that its template had not compiled. The template works out the results for itself. */
export interface LoadedModules {
  /**
   * The lookups of `require`, under the keys that `require.extensions` had. A lookup is what was asked for, then the
   * folders to search. Both lists are joined with NUL.
   */
  requires: [extensions: string, lookups: string[]][];
  imports: [specifier: string, parentUrl: string][];
  /** The paths of required files, and the URLs of imported ones. */
  files: string[];
}

/** A way in which workers that inherit a step could differ from spawned ones, and which warmfork cannot repair. */
export interface Caution {
  /** The code responsible: a package's name, or the path of your own file. */
  source: string;
  /** What a step drew or left open. `library`: an unrecognized version of a package that warmfork normally repairs. */
  kind: 'random' | 'pid' | 'shared-memory' | 'server' | 'database' | 'lock' | 'file' | 'library';
  /** Explains what will go wrong in forked workers, and what to change. */
  message: string;
}

export interface ExitStatus {
  exitCode: number | null;
  signal: NodeJS.Signals | null;
}

export interface RemoteStart {
  /** Added to the relay's own environment. */
  env: Record<string, string>;
  execArgv: string[];
  cwd: string | undefined;
  heartbeatMs: number;
}

/** How many heartbeats each side may miss from the other. The relay allows more, since a busy parent sends none. */
export const SILENT_BEATS = { parent: 4, relay: 12 } as const;

export interface RemoteExit {
  status: ExitStatus;
  isOutOfMemory: boolean;
  /** Set if the worker was killed for sending invalid data. */
  fault?: unknown;
}

export interface TakeOver {
  target: FunctionName;
  args: Argument[];
}

/** What a worker needs to become one of `node:cluster`. */
export interface ClusterJoin {
  /** The id that Node's primary has given it. */
  id: number;
  serialization: 'json' | 'advanced';
}

export interface RunApplication {
  workerId: number;
  workerSlot: number;
  maxMemoryMb: number;
}

/** Why a cluster worker asks to be replaced. */
export type ReplacementReason = 'memory' | 'signal' | 'disconnected' | 'retired';

export type SerializerName = 'msgpack' | 'json' | 'string' | 'v8' | { module: string };

/** What a worker imposes on itself before it runs a pool's code. */
export interface Restrictions {
  memoryMb?: number;
  /** Whether jobs have a limit on CPU time by default. Each job's details give its own. */
  limitsCpu?: boolean;
  uid?: number | string;
  gid?: number | string;
  nice?: number;
}

export interface Serve extends TakeOver {
  restrictions: Restrictions;
  workerId: number;
  workerSlot: number;
  serializer: SerializerName;
  init?: FunctionName;
  done?: FunctionName;
  /** Whether to send the result of `done` to the parent. */
  reportsDone: boolean;
  async: boolean;
  /** `load: 'auto'`: the worker reports how long jobs take, and the parent may recall any job that has not started. */
  isLoadAuto: boolean;
  maxMessageBytes: number;
  maxMemoryMb: number;
}

export interface JobDetails {
  /** The export to call instead of the pool's target. */
  name?: string;
  isStream: boolean;
  callAs?: 'bullmq';
  /** The job's limit on CPU time, if it has one. */
  cpuMs?: number;
}

export interface JobCost {
  cpuMs: number;
  peakMemoryMb: number;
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
export type Stage = 'step' | 'fork' | 'restrictions' | 'serializer' | 'afterFork' | 'target' | 'init' | 'done';

/** Which job set up the callback or promise that an uncaught error came from. */
export type ErrorOrigin = 'unknown' | 'runningJob' | 'endedJob';

export const OUTPUTS = ['stdout', 'stderr'] as const;
export type Output = (typeof OUTPUTS)[number];

export type CancelReason = 'abort' | 'timeout';

/** Formats a name such as `./work.js#run`. `chosen` is an export that a job named in place of the pool's target. */
export function describeFunction(name: FunctionName, chosen?: string): string {
  if ('global' in name) return `globalThis.${name.global}`;
  const exported = chosen ?? name.export;
  return exported === undefined ? name.module : `${name.module}#${exported}`;
}

/** Where a shared buffer lies in the arena. */
export type BufferRange = [id: number, bytes: number];
