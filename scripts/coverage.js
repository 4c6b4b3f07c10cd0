// Measures which lines of src and worker-runtime the tests run, in every process that exits by itself. It takes the
// arguments of scripts/test.js, and runs the quick tests if there are none.
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

const cwd = fileURLToPath(new URL('..', import.meta.url));
const node = (...args) => spawnSync(process.execPath, args, { cwd, stdio: 'inherit' }).status ?? 1;

const words = process.argv.length > 2 ? process.argv.slice(2) : ['--quick'];
const report = ['--reporter=text', '--reporter=html', '--include=src', '--include=worker-runtime'];
// The processes run bundles, so paths can be filtered only after the source maps have been applied.
const c8 = ['node_modules/c8/bin/c8.js', ...report, '--exclude-after-remap', '--merge-async'];
try {
  process.exitCode =
    node('scripts/build.js', '--source-maps') || node(...c8, process.execPath, 'scripts/test.js', ...words);
} finally {
  node('scripts/build.js');
}
