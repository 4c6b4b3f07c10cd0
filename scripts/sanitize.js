// Runs the addon's tests with the addon built under AddressSanitizer and UBSan, and then builds it as usual again.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { ADDON } from '../test/helpers/selections.js';
import { buildAddon } from './build-addon.js';

const root = fileURLToPath(new URL('..', import.meta.url));
const compiler = process.env.CC || 'cc';
const reports = mkdtempSync(join(tmpdir(), 'warmfork-sanitize-'));
const env = {
  ...process.env,
  // Node itself is not built with it, so its runtime has to be loaded first.
  LD_PRELOAD: execFileSync(compiler, ['-print-file-name=libasan.so'], { encoding: 'utf8' }).trim(),
  // Tests crash workers on purpose, and a worker ends without freeing anything.
  ASAN_OPTIONS: `detect_leaks=0:handle_segv=0:handle_abort=0:log_path=${join(reports, 'asan')}`,
  UBSAN_OPTIONS: `log_path=${join(reports, 'ubsan')}`,
};

try {
  const obstacle = buildAddon(root, `${compiler} -fsanitize=address,undefined -fno-sanitize-recover=all`);
  if (obstacle) throw new Error(`The addon was not built with sanitizers, because ${obstacle}.`);
  const words = process.argv.length > 2 ? process.argv.slice(2) : ADDON;
  const { status } = spawnSync(process.execPath, [join(root, 'scripts', 'test.js'), ...words], {
    env,
    stdio: 'inherit',
  });
  // A report from a worker that a test expects to die would otherwise go unnoticed.
  const found = readdirSync(reports);
  for (const name of found) console.error(readFileSync(join(reports, name), 'utf8'));
  console.log(`The sanitizers wrote ${found.length} reports.`);
  process.exitCode = status === 0 && found.length === 0 ? 0 : 1;
} finally {
  rmSync(reports, { recursive: true, force: true });
  buildAddon(root);
}
