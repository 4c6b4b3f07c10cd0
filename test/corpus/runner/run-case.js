// Runs one case under one launcher, in a program of its own, so that a hang or a crash costs only that run.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { MARK, untilDead } from '../../helpers/processes.js';
import { killStartedProcesses } from './clean-up.js';

const TIME_LIMIT_MS = 60_000;

/** Resolves to `{ ready?, results?, error?, output }`. It has either `results` or `error`. */
export async function runCase({ path }, launch, servers) {
  const folder = mkdtempSync(join(servers.folder, `${launch}-`));
  // Libraries read proxies, hosts and credentials from the environment, so a case inherits almost none of it.
  const env = {
    PATH: process.env.PATH,
    HOME: folder,
    TMPDIR: folder,
    CORPUS_SERVERS: JSON.stringify(servers.addresses),
    [MARK]: '1',
  };
  const child = fork(new URL('pool-program.js', import.meta.url), [path, launch], {
    cwd: folder,
    env,
    execArgv: [],
    serialization: 'advanced',
    silent: true,
  });
  const run = { output: '' };
  child.on('message', (fields) => Object.assign(run, fields));
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (run.output += text));
  const timer = setTimeout(() => {
    run.error ??= `no end after ${TIME_LIMIT_MS / 1000} s`;
    child.kill('SIGKILL');
  }, TIME_LIMIT_MS);
  const [[exitCode, signal]] = await Promise.all([once(child, 'exit'), once(child, 'disconnect')]);
  clearTimeout(timer);
  await untilDead(...killStartedProcesses(servers.redisPid));
  if (!run.results) run.error ??= `the program ended with ${signal ?? `code ${exitCode}`}`;
  return run;
}
