import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { testEveryLauncher } from '../helpers/harness.js';
import { watch } from '../helpers/program.js';

const MAIN = fileURLToPath(new URL('main.js', import.meta.url));

for (const backend of [[], ['--async']]) {
  testEveryLauncher(`a short soak finds no problem ${backend.join()}`, async (kit) => {
    const args = [
      '--expose-gc',
      MAIN,
      '--jobs=6000',
      '--kills=40',
      '--seed=1',
      '--programs=2',
      `--launch=${kit.launch}`,
      ...backend,
    ];
    const program = watch(spawn(process.execPath, args));
    kit.after(program.end);
    const { stdout, stderr } = await program.closed;
    assert.equal(stderr, '');
    const { problems, outcomes } = JSON.parse(stdout);
    assert.deepEqual([problems, outcomes.result > 5000], [[], true]);
  });
}
