// The three ways to run an application on many workers. Each resolves to its `primary` process and `reload()`.
import { spawn } from 'node:child_process';
import { on, once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const WARMFORK = here('../../dist/bundle/cli.js');
const PM2 = here('../peers/node_modules/pm2/');

export async function runNode(args, options) {
  const [code] = await once(spawn(process.execPath, args, { stdio: ['ignore', 'ignore', 2], ...options }), 'exit');
  if (code !== 0) throw new Error(`${args.join(' ')} exited with code ${code}.`);
}

/** For a primary that reloads on SIGHUP, and says on stderr when it has. */
function startInForeground(args, { cwd, env, log }) {
  const primary = spawn(process.execPath, args, { cwd, env, stdio: ['ignore', log, 'pipe'] });
  const lines = createInterface(primary.stderr);
  lines.on('line', (line) => /Reloaded\.$|^warmfork: Running /.test(line) || console.error(line));
  async function reload() {
    primary.kill('SIGHUP');
    for await (const [line] of on(lines, 'line')) {
      if (line.endsWith('Reloaded.')) return;
      if (line.includes('The reload failed')) throw new Error(line);
    }
  }
  return { primary, reload };
}

export const MANAGERS = {
  warmfork({ application, workers, preload }, place) {
    const flags = ['--workers', String(workers), ...(preload ? ['--preload', preload] : [])];
    return startInForeground([WARMFORK, 'start', application, ...flags], place);
  },

  'node:cluster': ({ application, workers }, place) =>
    startInForeground(['plain-primary.js', application, String(workers)], place),

  /** The `pm2` command would detach its daemon. It is started here instead, so that it stays in the process tree. */
  async PM2({ application, workers }, { cwd, env: shared, log }) {
    const offline = { PM2_DISCRETE_MODE: 'true', PM2_DISABLE_VERSION_CHECK: 'true', PM2_NO_INTERACTION: 'true' };
    const env = { ...shared, ...offline, PM2_HOME: join(cwd, 'pm2') };
    mkdirSync(env.PM2_HOME);
    writeFileSync(join(env.PM2_HOME, 'module_conf.json'), '{}');
    const primary = spawn(process.execPath, [join(PM2, 'lib/Daemon.js')], {
      cwd,
      env,
      stdio: ['ignore', log, 2, 'ipc'],
    });
    await once(primary, 'message');
    primary.disconnect();
    const pm2 = (...args) => runNode([join(PM2, 'bin/pm2'), ...args, '--silent'], { cwd, env });
    // It gets warmfork's time limits. With its own, of 3 s and 1.6 s, it would kill workers early on a busy machine.
    const limits = ['--listen-timeout', '60000', '--kill-timeout', '30000'];
    await pm2('start', application, '--instances', String(workers), ...limits);
    return { primary, reload: () => pm2('reload', 'all') };
  },
};
