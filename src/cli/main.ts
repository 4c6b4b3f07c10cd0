#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { invalidOption } from '../support/errors.js';
import { codeOf, describeThrown } from '../support/shared.js';

/** Each subcommand resolves to its exit code. It is loaded on demand, so that `start` does not carry the others. */
const SUBCOMMANDS = new Map<string, (args: string[]) => Promise<number>>([
  ['doctor', async (args) => (await import('./doctor.js')).doctor(args)],
  ['serve', async (args) => (await import('./serve.js')).serveCommand(args)],
  ['start', async (args) => (await import('./start.js')).startCommand(args)],
]);

const HELP = `Usage: warmfork <command>

  start <file>       Run a server, such as an Express application, on many workers.
  doctor [module…]   Say how workers with those modules would be launched, and what a worker costs.
  serve <target>     Run the jobs of a BullMQ queue in a pool.

Each command has its own --help. --version prints the version.`;

const WRONG_USAGE = 2;

async function main([name, ...args]: string[]): Promise<number> {
  const subcommand = SUBCOMMANDS.get(name ?? '');
  if (subcommand) return subcommand(args);
  if (name === '--version' || name === '-v') {
    const manifest = readFileSync(new URL('../../package.json', import.meta.url), 'utf8');
    console.log((JSON.parse(manifest) as { version: string }).version);
  } else if (name === '--help' || name === '-h' || name === 'help') {
    console.log(HELP);
  } else {
    throw invalidOption(`${name === undefined ? 'Name a command' : `There is no command "${name}"`}.\n\n${HELP}`);
  }
  return 0;
}

main(process.argv.slice(2)).then(
  (code) => (process.exitCode = code),
  (error: unknown) => {
    // Hide Redis passwords: a URL that was passed in the wrong position may be quoted in the message.
    console.error(`warmfork: ${describeThrown(error).replaceAll(/(rediss?:\/\/)\S*@/gi, '$1***@')}`);
    process.exitCode = /^ERR_(INVALID_OPTION|PARSE_ARGS)/.test(String(codeOf(error))) ? WRONG_USAGE : 1;
  },
);
