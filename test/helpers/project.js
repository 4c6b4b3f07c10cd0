// A small project outside the checkout, with warmfork from its tarball and the tools of test/tools.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { write } from './files.js';
import { ROOT } from './harness.js';

/** For what the test runner and npm have put in this process's. */
export const CLEAN_ENV = {
  ...Object.fromEntries(
    Object.keys(process.env)
      .filter((name) => /^(npm_(package|lifecycle|config_local)|NODE_TEST)/.test(name))
      .map((name) => [name, undefined]),
  ),
  NO_COLOR: '1',
};

/** scripts/test.js gives all files of a run one folder, so that they need not each pack. */
let tarballFolder = process.env.WARMFORK_TEST_RUN_FOLDER;

export function tarball() {
  if (!tarballFolder) {
    tarballFolder = mkdtempSync(join(tmpdir(), 'warmfork-pack-'));
    process.on('exit', () => rmSync(tarballFolder, { recursive: true, force: true }));
  }
  const path = join(tarballFolder, 'warmfork.tgz');
  if (existsSync(path)) return path;
  // It is packed elsewhere and then moved, so that no other test file reads half of it.
  const folder = mkdtempSync(join(tarballFolder, 'packing-'));
  const options = { cwd: ROOT, env: { ...process.env, ...CLEAN_ENV }, encoding: 'utf8' };
  const answer = execFileSync('npm', ['pack', '--json', '--ignore-scripts', '--pack-destination', folder], options);
  renameSync(join(folder, Object.values(JSON.parse(answer))[0].filename), path);
  return path;
}

export function unpack(folder) {
  mkdirSync(folder, { recursive: true });
  execFileSync('tar', ['xzf', tarball(), '-C', folder, '--strip-components=1']);
}

export function toolPath(name) {
  return [join(ROOT, 'test/tools/node_modules', name), join(ROOT, 'node_modules', name)].find((path) =>
    existsSync(path),
  );
}

/** A tool is a package's name, or `name=alias`. One with an alias is copied, so that its path has its real name. */
export function createProject(kit, files, tools = []) {
  const root = kit.folder();
  const project = {
    path: (...parts) => join(root, ...parts),
    write(more) {
      for (const [name, text] of Object.entries(more)) write(root, name, text);
    },
    start: (args, env) => kit.node(args, { cwd: root, env: { ...CLEAN_ENV, ...env } }),
    /** Resolves to the output of a Node that must succeed. */
    async run(args, env) {
      const { code, stdout, stderr } = await project.start(args, env).closed;
      assert.equal(code, 0, stdout + stderr);
      return { stdout, stderr };
    },
    /** Resolves to the JSON that it printed. It may print nothing else. */
    async report(args, env) {
      const { stdout, stderr } = await project.run(args, env);
      assert.equal(stderr, '');
      return JSON.parse(stdout);
    },
  };
  project.write({ 'package.json': '{ "type": "module" }', ...files });
  unpack(project.path('node_modules', 'warmfork'));
  cpSync(toolPath('heap-js'), project.path('node_modules', 'heap-js'), { recursive: true });
  for (const [name, alias] of tools.map((tool) => tool.split('='))) {
    const path = project.path('node_modules', name);
    mkdirSync(dirname(path), { recursive: true });
    if (alias)
      cpSync(toolPath(alias), path, { recursive: true, filter: (from) => !/\/(deps|obj\.target|obj)$/.test(from) });
    else symlinkSync(toolPath(name), path);
  }
  return project;
}
