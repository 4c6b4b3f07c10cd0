// Every message between the parent and its processes, with the type of its body. Both sides get their types from here.
// Templates and workers run the same program: each is told to run steps, and then to make workers or to serve jobs.
import type { Payload } from '../frames/payloads.js';
import type {
  BufferRange,
  CancelReason,
  Caution,
  ClusterJoin,
  ErrorOrigin,
  ExitStatus,
  JobCost,
  JobDetails,
  LaunchRequest,
  LoadedModules,
  Obstacle,
  Output,
  Prepared,
  RemoteExit,
  RemoteStart,
  ReplacementReason,
  RunApplication,
  Serve,
  Setup,
  Stage,
  Step,
  TakeOver,
} from './bodies.js';
import { borrowed, bytes, empty, encoded, jobTimes, labelled, thrown, value, type BodyCodec } from './body-codecs.js';

export interface MessageKind<Body> extends BodyCodec<Body> {
  /** The `type` in the header of its frames. */
  readonly type: number;
}

let lastType = 0;

function message<Body>({ encode, decode }: BodyCodec<Body>): MessageKind<Body> {
  return { type: ++lastType, encode, decode };
}

export const Message = {
  // From the parent to any process.
  setup: message(value<Setup>()),
  step: message(encoded<Step>()),
  /**
   * Asks the process to exit. While it waits for its output to be read, it sends `flushing` at intervals shorter than
   * `graceMs`. Each of those restarts the parent's deadline.
   */
  stop: message(value<{ graceMs: number }>()),

  // In both directions: see channel/buffer-loans.ts.
  /** The shared buffers of the next message. */
  lendBuffers: message(value<BufferRange[]>()),
  buffersTaken: message(empty),

  // From any process to the parent.
  hello: message(value<{ pid: number }>()),
  /** Answers `setup` and each `step`. */
  stepDone: message(empty),
  failed: message(labelled<Stage, unknown>(thrown)),
  uncaught: message(labelled<ErrorOrigin, unknown>(thrown)),
  /** A write to the process's stdout or stderr failed. The body is the EPIPE error. */
  outputClosed: message(labelled<Output, unknown>(thrown)),
  /** From a precompiled worker, and from a template that is about to be replaced. */
  loaded: message(value<LoadedModules>()),
  flushing: message(empty),
  exiting: message(value<{ exitCode: number }>()),
  /** The process is about to call execve(2), which closes the channel although the process lives on. */
  replacing: message(empty),

  // Between the parent and a template.
  /** The modules, if there are any, are compiled before the answer. */
  prepare: message(value<{ modules?: LoadedModules }>()),
  prepared: message(value<Prepared>()),
  cautions: message(value<Caution[]>()),
  /** A step's server has begun to listen. The parent answers with `prepare`, after which no template serves. */
  listening: message(empty),
  /** Asks the template to compile these modules between launches. It sends `precompiled` when it has none left. */
  precompile: message(value<LoadedModules>()),
  precompiled: message(empty),
  launch: message(value<LaunchRequest>()),
  launched: message(value<{ launchId: number; pid: number }>()),
  /** The process was to be forked, and that is not safe. */
  launchRefused: message(value<{ launchId: number; obstacle: Obstacle }>()),
  /** The label is the `launchId`. */
  launchFailed: message(labelled<number, unknown>(thrown)),
  exited: message(value<{ launchId: number; status: ExitStatus }>()),

  // Between the parent and a worker, about the worker.
  warmUp: message(empty),
  /** From a spare that is stale: a watched file has changed, or one of the user's timers is long overdue in it. */
  outOfDate: message(empty),
  serve: message(encoded<Serve>()),
  ready: message(empty),
  retire: message(empty),
  jobTimes: message(jobTimes),
  doneReturned: message(borrowed),

  // From the parent to a worker, about the call that the frame's header names.
  /** Comes before a job that names an export, is a stream or has a limit. */
  jobDetails: message(encoded<JobDetails>()),
  job: message(encoded()),
  /** A job that can be cancelled, and whose start the parent must hear of at once. */
  trackedJob: message(encoded()),
  /** A tracked job whose cost somebody wants to know. */
  measuredJob: message(encoded()),
  cancel: message(value<CancelReason>()),
  /** Asks the worker to skip this call and every earlier one that has not started. */
  recall: message(empty),
  /** The stream may send STREAM_CREDIT more values. */
  credit: message(empty),

  // From a worker to the parent, about the call that the frame's header names.
  started: message(empty),
  skipped: message(empty),
  cancelSeen: message(empty),
  /** Comes just before the outcome of a `measuredJob`. */
  jobCost: message(value<JobCost>()),
  yielded: message(borrowed),
  returned: message(borrowed),
  threw: message(borrowed),
  event: message(borrowed),

  // A worker calls an exposed function, and the parent answers. The label is the worker's number for that call.
  parentCall: message(labelled<number, Payload>(encoded())),
  parentReturned: message(labelled<number, Payload>(borrowed)),
  parentThrew: message(labelled<number, Payload>(borrowed)),

  // `template.run`. A remote process cannot be given a socket, so its bytes pass through a tunnel in the channel.
  takeOver: message(encoded<TakeOver>()),
  tunnelData: message(bytes),
  tunnelRead: message(value<{ byteCount: number }>()),
  tunnelEnded: message(value<'writing' | 'altogether'>()),

  // Between the parent and a worker that runs an application in a cluster.
  /** Comes before the steps that the worker runs itself. */
  joinCluster: message(value<ClusterJoin>()),
  runApplication: message(value<RunApplication>()),
  /** Node's primary has seen the application listen, or send 'ready'. The worker answers with `ready`. */
  applicationStarted: message(empty),
  /** Repeated until the worker is stopped, since a replacement may fail to start. */
  replaceMe: message(value<ReplacementReason>()),

  // Between the parent and the relay of a remote worker.
  remoteStart: message(value<RemoteStart>()),
  remoteStartFailed: message(thrown),
  remoteExited: message(value<RemoteExit>()),
  heartbeat: message(empty),
  signal: message(value<NodeJS.Signals>()),
  output: message(labelled<Output, Buffer>(bytes)),
  outputRead: message(value<{ byteCount: number }>()),
  confirmDelivery: message(empty),
  /**
   * True if the worker can read every frame sent before `confirmDelivery`, and every frame that the worker had sent has
   * been forwarded to the parent.
   */
  deliveryConfirmed: message(value<boolean>()),
};
