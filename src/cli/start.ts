import { parseArgs } from 'node:util';
import { start, type Cluster, type ClusterOptions } from '../cluster/index.js';
import { invalidOption } from '../support/errors.js';
import { toMilliseconds } from '../support/options/pool-options.js';
import { codeOf, describeThrown, systemClock } from '../support/shared.js';

const HELP = `Usage: warmfork start <file> [options] [-- arguments for the application]

Runs a server on many workers of node:cluster, which share the memory of its compiled code.

  --workers N             How many (the CPUs that the cgroup allows).
  --preload MODULE        Evaluate it once, and let workers share its data. May be repeated.
  --wait-ready            A worker is ready when it calls process.send('ready'), and not when it listens.
  --ready-timeout TIME    How long a worker may take to be ready (60s).
  --grace TIME            How long a worker has to finish its requests and exit (30s).
  --max-memory SIZE       Replace a worker whose own memory passes this, such as 500M or 2G.
  --cwd FOLDER            The application's folder. A link is followed again at each reload.
  --node-arg=FLAG         A flag for the workers' Node. May be repeated.
  --silence-caution NAME  Share a preload in spite of a caution about this package or file. May be repeated.
  --launch auto|fork|precompiled|spawn
  --stdio inherit|lines   With lines, the output of workers is never mixed within a line (lines for a pipe).

  SIGHUP                  Reload, a few workers at a time.
  SIGTERM, Ctrl-C         Finish the requests in progress, and exit. Another Ctrl-C kills the workers.
  SIGTTIN, SIGTTOU        Add a worker, remove a worker.

Exit code: 0 after a signal, 1 if the application could not start or after a second Ctrl-C, 2 for wrong usage.
To run the jobs of a BullMQ queue, see warmfork serve.`;

const text = { type: 'string' } as const;
const list = { type: 'string', multiple: true } as const;

const FLAGS = {
  workers: text,
  preload: list,
  'wait-ready': { type: 'boolean' },
  'ready-timeout': text,
  grace: text,
  'max-memory': text,
  cwd: text,
  'node-arg': list,
  'silence-caution': list,
  launch: text,
  stdio: text,
  help: { type: 'boolean', short: 'h' },
} as const;

/** The flag for each option that a message may name. */
const FLAG_OF: Record<string, string> = {
  workers: '--workers',
  readyTimeoutMs: '--ready-timeout',
  graceMs: '--grace',
  maxMemoryMb: '--max-memory',
  execArgv: '--node-arg',
  silenceCautions: '--silence-caution',
  base: '--cwd',
  cwd: '--cwd',
  launch: '--launch',
  stdio: '--stdio',
};

/** npm passes Ctrl-C on to a command that has had it from the terminal too. That is not a second Ctrl-C. */
const SAME_KEYPRESS_MS = 500;
const MB_PER_UNIT = { k: 1 / 1024, m: 1, g: 1024 };

/** Rewords a message of `start` for somebody who has flags, and no options or error objects. */
function inFlags(message: string): string {
  return message
    .replace(" See this error's `cause`.", '')
    .replace("`launch: 'auto'`", '--launch auto')
    .replace(/(?<=before it listened: .*needs longer\.)/, ' If it listens on no shared port, use --wait-ready.')
    .replaceAll(/`(\w+)`/g, (quoted, name: string) => (Object.hasOwn(FLAG_OF, name) ? `${FLAG_OF[name]}` : quoted));
}

const log = (notice: string): void => console.error(`warmfork: ${inFlags(notice)}`);

function parseTime(flag: string, given: string | undefined): number | undefined {
  if (given === undefined) return undefined;
  // A bare number is refused, since it is seconds for gunicorn and milliseconds for PM2.
  const ms = given === '0' ? 0 : toMilliseconds(given);
  if (ms === 0 && flag === '--ready-timeout') throw invalidOption(`${flag} must be longer than 0.`);
  if (!(ms >= 0)) throw invalidOption(`${flag} takes a time with its unit, such as 30s or 500ms, not "${given}".`);
  return ms;
}

function parseMegabytes(given: string | undefined): number | undefined {
  if (given === undefined) return undefined;
  const [, amount, unit = 'm'] = /^(\d+\.?\d*)([kmg])?(?:i?b)?$/.exec(given.toLowerCase()) ?? [];
  if (!(Number(amount) > 0)) throw invalidOption(`--max-memory takes a size such as 500M or 2G, not "${given}".`);
  return Number(amount) * MB_PER_UNIT[unit as keyof typeof MB_PER_UNIT];
}

function parse(args: string[]): { application: string; options: ClusterOptions } | 'help' {
  const end = args.includes('--') ? args.indexOf('--') : args.length;
  const { values: flags, positionals } = parseArgs({
    args: args.slice(0, end),
    options: FLAGS,
    allowPositionals: true,
  });
  if (flags.help) return 'help';
  const [application] = positionals;
  if (!application || positionals.length > 1) {
    throw invalidOption(
      "start needs one file. Put the application's own arguments after --. See warmfork start --help.",
    );
  }
  const { workers, preload, cwd, launch, stdio } = flags;
  const options = {
    preload,
    cwd,
    launch,
    stdio,
    log,
    argv: args.slice(end + 1),
    workers: workers !== undefined && /^\d+$/.test(workers) ? Number(workers) : workers,
    waitReady: flags['wait-ready'],
    readyTimeoutMs: parseTime('--ready-timeout', flags['ready-timeout']),
    graceMs: parseTime('--grace', flags.grace),
    maxMemoryMb: parseMegabytes(flags['max-memory']),
    execArgv: flags['node-arg'],
    silenceCautions: flags['silence-caution'],
  };
  return { application, options: options as ClusterOptions };
}

const counted = (workers: number): string => `${workers} ${workers === 1 ? 'worker' : 'workers'}`;

/** Signals that arrive during a reload lead to one more reload, which sees the newest files. */
function reloadOnSighup(cluster: Cluster): void {
  let [isReloading, isWanted] = [false, false];
  const reload = async (): Promise<void> => {
    isWanted = true;
    if (isReloading) return;
    isReloading = true;
    while (isWanted) {
      isWanted = false;
      await cluster.reload().then(
        () => log('Reloaded.'),
        (error: unknown) =>
          codeOf(error) === 'ERR_POOL_CLOSED' ||
          log(`The reload failed, and the old workers go on serving. ${describeThrown(error)}`),
      );
    }
    isReloading = false;
  };
  process.on('SIGHUP', () => void reload());
}

/** Resolves to the exit code once a signal has stopped the cluster. */
function obeySignals(cluster: Cluster): Promise<number> {
  let stoppingSince: number | undefined;
  let code = 0;
  const resizeBy = (change: number) => (): void => {
    if (stoppingSince !== undefined) return;
    cluster.resize(Math.max(1, cluster.workers + change));
    log(`Going to ${counted(cluster.workers)}.`);
  };
  reloadOnSighup(cluster);
  if (process.platform !== 'win32') process.on('SIGTTIN', resizeBy(1)).on('SIGTTOU', resizeBy(-1));
  return new Promise((resolve) => {
    const stop = (signal: NodeJS.Signals): void => {
      stoppingSince ??= systemClock.now();
      const isImpatient = signal === 'SIGINT' && systemClock.now() - stoppingSince > SAME_KEYPRESS_MS;
      if (isImpatient) code = 1;
      void (isImpatient ? cluster.destroy() : cluster.close()).then(() => resolve(code));
    };
    process.on('SIGINT', stop).on('SIGTERM', stop);
  });
}

export async function startCommand(args: string[]): Promise<number> {
  const parsed = parse(args);
  if (parsed === 'help') return (console.log(HELP), 0);
  const { application, options } = parsed;
  process.title = `warmfork start ${application}`;
  try {
    const cluster = start(application, options);
    const stopped = obeySignals(cluster);
    await cluster.ready().then(
      () => log(`Running ${application} on ${counted(cluster.workers)}. Send signals to pid ${process.pid}.`),
      (error: unknown) => {
        if (codeOf(error) !== 'ERR_POOL_CLOSED') throw error;
      },
    );
    return await stopped;
  } catch (error) {
    if (error instanceof Error) error.message = inFlags(error.message);
    throw error;
  }
}
