import { join, sep } from 'node:path';
import { parseArgs } from 'node:util';
import { run, template, type PoolOptions, type TemplateOptions } from '../index.js';
import { invalidOption } from '../support/errors.js';
import { parseTarget } from '../support/options/target.js';
import { codeOf } from '../support/shared.js';
import type * as Bull from '../bullmq/index.js';

const HELP = `Usage: warmfork serve <target> --queue NAME --redis URL

Runs the jobs of a BullMQ queue in a pool. <target> is module#export, and its module is preloaded.
SIGTERM or Ctrl-C finishes the running jobs and takes no more. A second Ctrl-C ends it at once.

  --queue NAME          The queue.
  --redis URL           redis:// or rediss://. REDIS_URL keeps a password off the command line.
  --prefix TEXT         What the queue's keys begin with (bull).
  --pass data|job       What the function gets for a plain BullMQ job (data).
  --max N|cpus          Workers (cpus).
  --load N              Jobs taken for each worker (1). Raise it for tiny jobs, so that workers do not wait for Redis.
  --async               Run those jobs side by side.
  --require MODULE      Preload another module. May be repeated.
  --init TARGET         Awaited in each worker before its first job.
  --done TARGET         Awaited in each worker before it stops.
  --launch auto|fork|precompiled|spawn
  --stdio inherit|lines With lines, the output of workers is never mixed within a line (lines for a pipe).
  --timeout-ms N, --retries N, --max-jobs N, --max-memory-mb N
                        As the pool's options.
  --limit-memory-mb N, --limit-cpu-ms N
                        Hard limits, which stop a job that passes them.
  --uid USER, --gid GROUP, --nice N
                        The workers' user, group and priority.
  --lock-ms N, --max-stalls N, --keep-ms N, --redis-timeout-ms N
                        As the options of serve().

Exit code: 0 after a signal, 1 if the pool or Redis failed, 2 for wrong usage.`;

const POOL_FLAGS = ['max', 'load', 'timeout-ms', 'retries', 'max-jobs', 'max-memory-mb', 'uid', 'gid', 'nice'];
const LIMIT_FLAGS = ['limit-memory-mb', 'limit-cpu-ms'];
const HOST_FLAGS = ['lock-ms', 'max-stalls', 'keep-ms', 'redis-timeout-ms'];
const text = { type: 'string' } as const;

const FLAGS = {
  ...Object.fromEntries([...POOL_FLAGS, ...LIMIT_FLAGS, ...HOST_FLAGS].map((name) => [name, text])),
  queue: text,
  redis: text,
  prefix: text,
  pass: text,
  init: text,
  done: text,
  launch: text,
  stdio: text,
  require: { type: 'string', multiple: true },
  async: { type: 'boolean' },
  help: { type: 'boolean', short: 'h' },
} as const;

/** Converts numeric flags to options. Other text is passed on unchanged, for the option's own rule to check. */
function numbersIn(flags: Record<string, unknown>, names: string[]): object {
  const given = names.filter((name) => flags[name] !== undefined);
  const toOption = (name: string): string => name.replaceAll(/-(.)/g, (_, letter: string) => letter.toUpperCase());
  const toValue = (value: unknown): unknown => (value === '' || Number.isNaN(Number(value)) ? value : Number(value));
  return Object.fromEntries(given.map((name) => [toOption(name), toValue(flags[name])]));
}

async function loadBull(): Promise<typeof Bull> {
  try {
    return await import('../bullmq/index.js');
  } catch (error) {
    if (codeOf(error) !== 'ERR_MODULE_NOT_FOUND') throw error;
    throw new Error('serve needs two more packages: npm install bullmq ioredis', { cause: error });
  }
}

export async function serveCommand(args: string[]): Promise<number> {
  const { values: flags, positionals } = parseArgs({ args, options: FLAGS, allowPositionals: true });
  if (flags.help) {
    console.log(HELP);
    return 0;
  }
  const { queue, redis: connection = process.env.REDIS_URL, prefix, pass, init, done, async } = flags;
  const [target] = positionals;
  if (!target || positionals.length > 1 || !queue || !connection) {
    throw invalidOption('serve needs one target, --queue and --redis. See warmfork serve --help.');
  }
  // Setting the title also hides the Redis URL, and its password, from `ps`.
  process.title = `warmfork serve ${queue}`;
  const { serve } = await loadBull();
  const { module } = parseTarget(target) as { module: string };
  const { launch, stdio } = flags as Pick<TemplateOptions, 'launch' | 'stdio'>;
  if (stdio === 'pipe') throw invalidOption('--stdio takes inherit or lines. With pipe, nobody would read the output.');
  const warm = template({ base: join(process.cwd(), sep), launch, stdio }).require(...(flags.require ?? []), module);
  const onError = (error: Error): void => console.error(`warmfork: ${error.message}`);
  const sizes: PoolOptions = { max: 'cpus', load: 1, start: 0, stop: Infinity, ...numbersIn(flags, POOL_FLAGS) };
  const { limitMemoryMb: memoryMb, limitCpuMs: cpuMs } = numbersIn(flags, LIMIT_FLAGS) as Record<string, number>;
  const pool = run(warm, target, { ...sizes, limits: { memoryMb, cpuMs }, init, done, async, onError });
  try {
    const given = { queue, connection, prefix, pass, onError, ...numbersIn(flags, HOST_FLAGS) } as Bull.ServeOptions;
    const host = serve(pool, given);
    let isSignalled = false;
    const stop = (): void => {
      isSignalled = true;
      void host.close();
    };
    process.once('SIGINT', stop).on('SIGTERM', stop);
    try {
      await host.ready();
      if (!isSignalled)
        console.log(`Serving the queue "${queue}" with ${target}. Workers are made by ${(await pool.ready()).launch}.`);
    } catch (error) {
      if (!isSignalled) throw error;
    }
    await host.closed;
  } finally {
    await Promise.all([pool.close(), warm.close()]);
  }
  return 0;
}
