// script(1) gives each program a terminal of its own, on which the test types.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { write } from '../helpers/files.js';
import { needsAddon, testEveryLauncher } from '../helpers/harness.js';
import { watch, withPrelude } from '../helpers/program.js';
import { needsPrograms } from '../helpers/servers.js';
import { bodyOf } from '../helpers/source.js';

const needs = needsAddon.skip ? needsAddon : needsPrograms(['script', 'ssh-keygen'], 'install util-linux and OpenSSH');

const SHELL = `const sh = (script) => pool.call(\`const { stdout, signal } = require('child_process').spawnSync('sh', ['-c', args[0]]);
  return signal ?? String(stdout).trim();\`, script);`;
const ASK = 'stty -echo </dev/tty; echo asking >/dev/tty; read word </dev/tty; stty echo </dev/tty; echo $word';

function onTerminal(kit, source, shell = 'exec "$NODE" main.mjs') {
  const cwd = kit.folder();
  write(cwd, 'main.mjs', withPrelude(`const pool = run(jobs(), './jobs.js#exec'); ${SHELL} ${source}`, kit.launch));
  const env = { ...process.env, NODE: process.execPath, SHELL: '/bin/sh' };
  const program = watch(spawn('script', ['-qec', shell, '/dev/null'], { cwd, env }));
  kit.after(() => program.end());
  return { ...program, answer: (prompt, text) => program.printed(prompt).then(() => program.child.stdin.write(text)) };
}

testEveryLauncher(
  "a job's command can ask for a password, and the program can read the terminal afterwards",
  async (kit) => {
    const program = onTerminal(
      kit,
      bodyOf(
        async ({ ASK, pool, sh }) => {
          console.log('got', await sh(ASK));
          console.log(await sh('ssh-keygen -q -t ed25519 -N secret -f key && ssh-keygen -y -f key | cut -c1-11'));
          await pool.call('require("child_process").execSync("stty echo </dev/tty"); process.exit(1)').catch(() => {});
          console.log('your turn');
          for await (const line of process.stdin) {
            console.log('read', String(line).trim());
            process.exit();
          }
        },
        { ASK },
      ),
    );
    await program.answer(/asking/, 'first\n');
    await program.answer(/passphrase/, 'secret\n');
    await program.answer(/your turn/, 'last\n');
    assert.match((await program.closed).stdout, /got first[^]*ssh-ed25519[^]*read last/);
  },
  needs,
);

testEveryLauncher(
  'Ctrl-C at a prompt ends the command, and reaches the program',
  async (kit) => {
    const source = `const heard = new Promise((resolve) => process.on('SIGINT', resolve)), anchor = setInterval(() => {}, 1e6);
      console.log('command', await sh('${ASK}'), 'program', await heard);
      clearInterval(anchor);`;
    const program = onTerminal(kit, source);
    await program.answer(/asking/, '\x03');
    assert.match((await program.closed).stdout, /command SIGINT program SIGINT/);
  },
  needs,
);

testEveryLauncher(
  'in a program that runs in the background, reading the terminal fails at once',
  async (kit) => {
    const source = `const own = 'try { require("fs").readFileSync("/dev/tty") } catch (error) { return error.code }';
      const read = 'read word </dev/tty';
      console.log('got', await sh(read), await sh(read), await pool.call(own), await sh(read));`;
    const program = onTerminal(kit, source, 'set -m; "$NODE" main.mjs & wait');
    assert.match((await program.closed).stdout, /got SIGHUP SIGHUP EIO SIGHUP/);
  },
  needs,
);
