import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { FIXTURES, testEveryLauncher } from '../helpers/harness.js';
import { watch, withPrelude } from '../helpers/program.js';

testEveryLauncher(
  "workers start under --inspect, -e and stdin, take no debugger port and do not run the parent's code",
  async (kit) => {
    const source = withPrelude(
      `
    const pool = run(template({ launch: '${kit.launch}' }), './jobs.js#exec');
    console.log(await pool.call('return [require("inspector").url(), process.execArgv].join()'));
  `,
      kit.launch,
    );
    const ways = [
      { args: ['--input-type=module', '-e', source] },
      { args: ['--input-type', 'module', '--inspect=127.0.0.1:0', '-'] },
      { args: ['--input-type=module'], env: { NODE_OPTIONS: '--inspect=127.0.0.1:0' } },
    ];
    for (const { args, env } of ways) {
      const child = spawn(process.execPath, args, { cwd: FIXTURES, env: { ...process.env, ...env } });
      child.stdin.on('error', () => {}).end(source);
      const { stdout, stderr, code } = await watch(child).closed;
      assert.deepEqual([stdout, code], [',\n', 0], stderr);
      assert.ok(stderr.split('Debugger listening').length <= 2, stderr);
    }
  },
);
