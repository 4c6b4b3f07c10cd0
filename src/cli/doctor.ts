import { statSync } from 'node:fs';
import { isAbsolute, join, sep } from 'node:path';
import { parseArgs } from 'node:util';
import { ncpu, template, type Caution, type CpuCount, type LaunchInfo, type Template } from '../index.js';
import { invalidOption } from '../support/errors.js';
import { describeThrown } from '../support/shared.js';
import { callTwoWorkers, findRepeats, type Repeat } from './compare.js';
import { describeMachine, recommendMax, type Machine } from './machine.js';
import { measureAfterJobs, measureLauncher, type Costs } from './measure.js';

const HELP = `Usage: warmfork doctor [module…] [--warm target [--args json]] [--json]

Preloads the modules, as an import in this folder would find them. Says how workers would be launched and why, what
a worker costs beside a spawned one, and which \`max\` suits this machine.

  --warm target   Also call a function, such as work.js#render, as a warm step does. Most risks show only once a
                  library has been used. Two forked and two spawned workers then call it too, and values that repeat
                  only in the forked ones are reported. It can be given more than once.
  --args json     The arguments of each --warm function, as a JSON array.
  --json          Print the report as JSON.

Exit code: 0 if workers are forked or precompiled, 3 if they would be spawned, 4 if values repeat, 1 if no worker can
start, 2 for wrong usage.`;

const WOULD_SPAWN = 3;
const VALUES_REPEAT = 4;

interface Report extends CpuCount, Partial<LaunchInfo> {
  node: string;
  platform: string;
  modules: string[];
  fork?: Costs;
  precompiled?: Costs;
  spawn?: Costs;
  machine?: Machine;
  recommended?: { max: number; fitInMemory: number; workerMb: number };
  cautions: Caution[];
  repeats: Repeat[];
  warnings: string[];
  error?: string;
}

function parseArguments(json = '[]'): unknown[] {
  try {
    const parsed: unknown = JSON.parse(json);
    if (Array.isArray(parsed)) return parsed;
  } catch {
    // Invalid JSON gets the same error as a non-array, below.
  }
  throw invalidOption(`--args takes a JSON array, such as '["text", 2]', not ${json}.`);
}

/** In an import, `work.mjs` would name a package. On a command line it means the file, if there is one. */
function asSpecifier(word: string): string {
  const isFile = [word, word.replace(/#[^#]*$/, '')].some((path) =>
    statSync(path, { throwIfNoEntry: false })?.isFile(),
  );
  return isFile && !isAbsolute(word) && !/^\.\.?[/\\]/.test(word) ? `./${word}` : word;
}

async function resultsOf(prepared: Template, targets: string[], args: unknown[]): Promise<(unknown[] | undefined)[]> {
  const results = [];
  for (const target of targets) results.push(await callTwoWorkers(prepared, target, args));
  return results;
}

async function examine(report: Report, targets: string[], args: unknown[]): Promise<void> {
  const prepare = (launch: 'auto' | 'spawn'): Template => {
    const prepared = template({ base: join(process.cwd(), sep), launch, stdio: 'pipe' }).require(...report.modules);
    for (const target of targets) prepared.warm(target, ...args);
    return prepared;
  };
  await using auto = prepare('auto');
  const { info, costs } = await measureLauncher(auto);
  Object.assign(report, info, { [info.launch]: costs });
  const workerMb = Math.max(costs.memoryMb ?? NaN, await measureAfterJobs(auto, targets, args));
  // Measure while the template is alive, so that its memory does not count as available.
  report.machine = await describeMachine();
  if (report.machine && workerMb > 0)
    report.recommended = { ...recommendMax(report.cpus, report.machine.availableMemoryMb, workerMb), workerMb };
  if (report.spawn) return;
  const ofForked = await resultsOf(auto, targets, args);
  await auto.close();
  await using spawning = prepare('spawn');
  report.spawn = (await measureLauncher(spawning)).costs;
  const ofSpawned = await resultsOf(spawning, targets, args);
  report.repeats = targets.flatMap((target, index) => {
    const [forked, spawned] = [ofForked[index], ofSpawned[index]];
    return forked && spawned ? findRepeats(target, forked, spawned) : [];
  });
}

function describeHardware({ processor, sockets, cores, threads, efficiencyCores }: Machine): string {
  const slow = efficiencyCores > 0 ? ` (${efficiencyCores} of them efficiency cores)` : '';
  return `${processor} with ${cores} cores${slow} and ${threads} threads${sockets > 1 ? `, in ${sockets} sockets` : ''}`;
}

function describeMax({ max, fitInMemory, workerMb }: NonNullable<Report['recommended']>, cpus: number): string {
  const limit = max < cpus ? 'limited by memory' : 'one for each usable core';
  return `${max}, ${limit}. Memory has room for ${fitInMemory} workers of ${workerMb.toFixed(1)} MB`;
}

function describeCosts(costs: Costs | undefined): string {
  if (!costs) return 'not possible';
  const memory = costs.memoryMb === undefined ? '' : `, and takes ${costs.memoryMb.toFixed(1)} MB of its own`;
  return `a worker starts in ${costs.startMs.toFixed(1)} ms${memory}`;
}

function describeRepeat({ target, path, value }: Repeat): string {
  return `In ${target}, ${path} was ${value} in two forked workers, but differed between spawned ones. Make that value in \`init\`, or set \`launch: 'precompiled'\`.`;
}

/** A line without text is left out of the report. */
type Line = [label: string, text: string | undefined];

function describe(report: Report): string {
  const { node, platform, cpus, eus, modules, launch, reason, fork, spawn, cautions, warnings, error } = report;
  const { precompiled, machine, recommended, repeats } = report;
  const lines: Line[] = [
    ['Node', `${node} on ${platform}`],
    ['Machine', machine && describeHardware(machine)],
    [
      'Memory',
      machine && `${machine.availableMemoryMb.toFixed()} of ${machine.totalMemoryMb.toFixed()} MB are available`,
    ],
    ['CPUs', `${cpus} cores and ${eus} execution units are usable`],
    ['Modules', modules.join(', ') || 'none'],
    ['Launcher', launch],
    ['Reason', reason],
    ['Fork', launch && describeCosts(fork)],
    ['Precompiled', precompiled && describeCosts(precompiled)],
    ['Spawn', spawn && describeCosts(spawn)],
    ['Max', recommended && describeMax(recommended, cpus)],
    ...cautions.map(({ message }): Line => ['Caution', message]),
    ...repeats.map((repeat): Line => ['Repeat', describeRepeat(repeat)]),
    ...warnings.map((warning): Line => ['Warning', warning]),
    ['Error', error],
  ];
  return lines.flatMap(([label, text]) => (text ? `${label.padEnd(13)}${text}` : [])).join('\n');
}

export async function doctor(args: string[]): Promise<number> {
  const options = {
    warm: { type: 'string', multiple: true },
    args: { type: 'string' },
    json: { type: 'boolean' },
    help: { type: 'boolean', short: 'h' },
  } as const;
  const { values: flags, positionals } = parseArgs({ args, options, allowPositionals: true });
  if (flags.help) {
    console.log(HELP);
    return 0;
  }
  if (flags.args !== undefined && !flags.warm) throw invalidOption('--args needs --warm, which names the function.');
  const warmArgs = parseArguments(flags.args);
  const platform = `${process.platform} ${process.arch}`;
  const [modules, targets] = [positionals.map(asSpecifier), (flags.warm ?? []).map(asSpecifier)];
  const lists = { cautions: [], repeats: [], warnings: [] };
  const report: Report = { node: process.version, platform, ...(await ncpu()), modules, ...lists };
  process.removeAllListeners('warning').on('warning', ({ message }) => report.warnings.push(message));
  // The modules' output is forwarded to `process.stdout`. Redirect it to stderr to keep it out of the report.
  const print = process.stdout.write.bind(process.stdout);
  process.stdout.write = process.stderr.write.bind(process.stderr);
  await examine(report, targets, warmArgs).catch((error: unknown) => (report.error = describeThrown(error)));
  print(`${flags.json ? JSON.stringify(report, undefined, 2) : describe(report)}\n`);
  if (report.error !== undefined) return 1;
  if (report.repeats.length > 0) return VALUES_REPEAT;
  return report.launch === 'spawn' ? WOULD_SPAWN : 0;
}
