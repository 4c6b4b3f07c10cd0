// Runs tests on another Node: `npm run test:node -- <version or path> [--all | words and flags as for npm test]`.
// Without words it runs the tests that depend on Node's insides.
import { execFileSync, spawnSync } from 'node:child_process';
import { chmodSync, mkdtempSync, realpathSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { installNode } from './install-node.js';

function findNode(wanted) {
  const [, version] = /^v?(\d+(?:\.\d+){0,2})$/.exec(wanted) ?? [];
  if (version) return installNode(version);
  const found = statSync(wanted, { throwIfNoEntry: false });
  if (!found) throw new Error(`${wanted} is neither a version, such as 24 or 24.1.0, nor the path of a Node.`);
  return realpathSync(found.isDirectory() ? join(wanted, 'bin', 'node') : wanted);
}

const [wanted, ...args] = process.argv.slice(2);
if (!wanted) throw new Error('Name a version or a path, as in `npm run test:node -- 24`.');
const node = findNode(wanted);
console.log(`Testing on Node ${execFileSync(node, ['--version'], { encoding: 'utf8' }).trim()}`);

const choosesFiles = args.some((word) => /^--(all|quick|insides)$|^(?!--)/.test(word));
const words = choosesFiles ? args.filter((word) => word !== '--all') : ['--insides', ...args];

// Only `node` goes on the PATH, so that the programs beside it, such as conda's openssl, stay out of the way.
const bin = mkdtempSync(join(tmpdir(), 'warmfork-node-'));
try {
  chmodSync(bin, 0o755);
  symlinkSync(node, join(bin, 'node'));
  const env = { ...process.env, PATH: `${bin}${delimiter}${process.env.PATH}` };
  const script = fileURLToPath(new URL('test.js', import.meta.url));
  process.exitCode = spawnSync(node, [script, ...words], { env, stdio: 'inherit' }).status ?? 1;
} finally {
  rmSync(bin, { recursive: true });
}
