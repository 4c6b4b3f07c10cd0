// An earlier commit as one more contender, so that a lead which has shrunk shows in the same run.
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { CONTENDERS } from './contenders/index.js';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const SUFFIX = ' (baseline)';

export const atBaseline = (contender) => contender + SUFFIX;

/** The contender's own name, if `name` comes from `atBaseline`. */
export const nameAtBaseline = (name) => (name.endsWith(SUFFIX) ? name.slice(0, -SUFFIX.length) : undefined);

/** Builds the commit once, and gives it today's scenarios. Returns the path of its `measure.js`. */
export function installBaseline(commit) {
  const git = (...args) => execFileSync('git', args, { cwd: ROOT, maxBuffer: Infinity });
  const id = git('rev-parse', '--verify', '--end-of-options', `${commit}^{commit}`).toString().trim();
  const folder = join(ROOT, 'bench', 'results', id);
  if (!existsSync(join(folder, 'dist', '.built'))) {
    mkdirSync(folder, { recursive: true });
    execFileSync('tar', ['-x'], { cwd: folder, input: git('archive', id) });
    execFileSync(process.execPath, ['scripts/build.js'], { cwd: folder, stdio: ['ignore', 2, 2] });
  }
  rmSync(join(folder, 'bench'), { recursive: true, force: true });
  for (const part of ['contenders', 'scenarios', 'workloads', 'measure.js', 'tools.js'])
    cpSync(join(ROOT, 'bench', part), join(folder, 'bench', part), { recursive: true });
  return join(folder, 'bench', 'measure.js');
}

/** Each of our contenders that forks runs next to its earlier self. */
export function withBaseline(entry) {
  const forks = (name) => CONTENDERS[name].settings?.launch === 'fork';
  return { ...entry, contenders: entry.contenders.flatMap((name) => (forks(name) ? [name, atBaseline(name)] : name)) };
}

/** The same rows, with the baseline in place of the peers. */
export function rowsBesideBaseline(rows) {
  const isFirstOfFigure = ({ ours }, at) =>
    rows.findIndex((other) => JSON.stringify(other.ours) === JSON.stringify(ours)) === at;
  return rows
    .filter(isFirstOfFigure)
    .map(({ title, ours }) => ({ title, ours, theirs: { ...ours, contenders: ours.contenders.map(atBaseline) } }));
}
