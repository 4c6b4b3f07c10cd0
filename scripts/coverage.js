// Measures which lines of src and worker-runtime the tests run, in every process that exits by itself. It takes the
// arguments of scripts/test.js, and runs the quick tests if there are none.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { CoverageReport } from 'monocart-coverage-reports';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
const node = (args, env) => spawnSync(process.execPath, args, { env, stdio: 'inherit' }).status ?? 1;

const words = process.argv.length > 2 ? process.argv.slice(2) : ['--quick'];
const samples = mkdtempSync(join(tmpdir(), 'warmfork-coverage-'));
const report = new CoverageReport({
  outputDir: 'coverage',
  reports: [['console-details', { metrics: ['lines', 'functions'] }], 'v8'],
  entryFilter: ({ url }) => url.startsWith(new URL('../dist/', import.meta.url).href),
  sourceFilter: (path) => /^(src|worker-runtime)\//.test(path),
  all: { dir: ['src', 'worker-runtime'] },
});

try {
  if (node(['scripts/build.js', '--source-maps']) !== 0) throw new Error('The build failed.');
  process.exitCode = node(['scripts/test.js', ...words], { ...process.env, NODE_V8_COVERAGE: samples });
  await report.addFromDir(samples);
  await report.generate();
} finally {
  rmSync(samples, { recursive: true, force: true });
  node(['scripts/build.js']);
}
