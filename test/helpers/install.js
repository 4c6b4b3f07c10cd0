// Packs and installs the package as users do, outside the checkout.
import { execFile } from 'node:child_process';
import { cpSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { write } from './files.js';
import { ROOT } from './harness.js';
import { CLEAN_ENV } from './project.js';
import { sourceOf } from './source.js';

/** Each of these would have npm wait for the registry. */
const QUIET_NPM = { npm_config_audit: 'false', npm_config_update_notifier: 'false' };

/** Resolves to all that the command printed. */
export async function sh(cwd, [command, ...args], extraEnv) {
  const env = {
    ...process.env,
    ...CLEAN_ENV,
    ...QUIET_NPM,
    NODE_EXTRA_CA_CERTS: process.env.CA_CERTS_FOR_NPM,
    ...extraEnv,
  };
  const { stdout, stderr } = await promisify(execFile)(command, args, { cwd, env });
  return stdout + stderr;
}

/** The sources alone, so that building them cannot disturb the other tests. */
export function copyOfCheckout(kit) {
  const copy = kit.folder();
  const skipped = ['node_modules', 'dist', '.git', 'bench', 'test', 'coverage'];
  for (const name of readdirSync(ROOT))
    if (!skipped.includes(name)) cpSync(join(ROOT, name), join(copy, name), { recursive: true });
  return copy;
}

/** Resolves to the tarball's path. */
export async function pack(kit, { command = ['pack'], env, copy = copyOfCheckout(kit) } = {}) {
  symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));
  await sh(copy, ['npm', ...command], env);
  return join(
    copy,
    readdirSync(copy).find((name) => name.endsWith('.tgz')),
  );
}

const PROGRAMS = {
  'package.json': '{}',
  'work.cjs': `const { isWorker } = require('warmfork/worker'); exports.add = (a, b) => isWorker() && a + b;`,
  'main.mjs': sourceOf('package/installed-main.js'),
  'main.cjs': `
    const pool = require('warmfork').run('./work.cjs#add');
    pool(1, 2, async (error, sum) => console.log((await pool.ready()).launch, error ?? sum));
  `,
};

/** Resolves to the project's folder, what npm printed, and what an ESM and a CommonJS program print there. */
export async function install(kit, ...args) {
  const project = kit.folder();
  for (const [name, text] of Object.entries(PROGRAMS)) write(project, name, text);
  const log = await sh(project, ['npm', 'install', '--prefer-offline', ...args]);
  const outputs = await Promise.all(['main.mjs', 'main.cjs'].map((main) => sh(project, [process.execPath, main])));
  return { project, log, outputs };
}
