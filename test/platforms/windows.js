// Runs the core tests on Windows's Node, under Wine.
import { execFileSync, spawnSync } from 'node:child_process';
import { closeSync, openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { findTestFiles, WINDOWS } from '../helpers/selections.js';
import { fromCondaForge, keptFolder, requirePrograms } from './download.js';
import { testArguments } from './stage.js';

const FILES = [...findTestFiles(WINDOWS), 'test/platforms/on-windows.js'];

/** How the names of the tests that cannot pass there begin, by the reason. */
const SKIPPED = {
  'Windows has no signal handlers, and reports a kill from outside as exit code 1': [
    'a result of done that is lost to a crash',
    'a failure that belongs to no job goes to',
    'kill ends a task whether or not it has started',
  ],
  'it finds workers by their titles in /proc': ['an abort stops a worker that is stuck'],
  "it takes a worker's parent for the template": ['a pool without a template makes its own'],
  'fetch cannot connect under Wine 8, with or without warmfork': ["a worker's own timers and sockets keep running"],
};

const LIMIT_MS = 20 * 60_000;

export function testOnWindows(staged) {
  requirePrograms({ wine: 'wine wine64' });
  const node = join(fromCondaForge('windows-node', 'win-64', ['nodejs=22']), 'node.exe');
  const envFor = (prefix) => ({
    ...process.env,
    WINEPREFIX: prefix,
    WINEDEBUG: '-all',
    NODE_EXTRA_CA_CERTS: undefined,
  });
  // Node refuses to start on the Windows 7 that Wine claims to be by default.
  const prefix = keptFolder('wine', (folder) =>
    execFileSync('wine', ['winecfg', '/v', 'win10'], { env: envFor(folder) }),
  );
  // Under Wine, Node cannot open a Linux pipe as its stdout, but it can write to a file.
  const log = join(staged, 'log');
  const output = openSync(log, 'a');
  const options = { cwd: staged, env: envFor(prefix), stdio: ['ignore', output, output], timeout: LIMIT_MS };
  const skips = Object.values(SKIPPED)
    .flat()
    .map((name) => `--test-skip-pattern=^${name}`);
  const { status } = spawnSync('wine', [node, ...testArguments(FILES, '--test-concurrency=2', ...skips)], options);
  closeSync(output);
  console.log(readFileSync(log, 'utf8'));
  return status === 0;
}
