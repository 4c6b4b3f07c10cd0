// Finds the names that a module's code mentioned while it loaded. V8's coverage says which of its functions ran, so a
// name that appears only in a function for later does not count.
import { readFileSync } from 'node:fs';
import type { Profiler } from 'node:inspector';
import { fileURLToPath } from 'node:url';

const WHOLE_LINE_COMMENTS = /^[ \t]*(?:\/\*[^]*?\*\/|\/\/.*)/gm;

/** Globals of Vitest that are also everyday names of variables and methods. They count only if used as globals. */
const EVERYDAY_NAMES = 'test it assert assertType expect describe suite should vi chai bench'
  .split(' ')
  .map((name) => ({
    name,
    usedAsGlobal: new RegExp(`(typeof |(globalThis|global|window|self)(\\??\\.|\\[['"]))${name}\\b|${name}['"] in `),
  }));

function executedText(source: string, functions: Profiler.FunctionCoverage[]): string {
  const skipped = functions.map(({ ranges }) => ranges[0]!).filter(({ count }) => count === 0);
  let [text, at] = ['', 0];
  for (const { startOffset, endOffset } of skipped.sort((a, b) => a.startOffset - b.startOffset)) {
    if (startOffset > at) text += `${source.slice(at, startOffset)} `;
    at = Math.max(at, endOffset);
  }
  return text + source.slice(at);
}

export function wordsIn(code: string): Set<string> {
  const words = new Set(code.match(/[\w$]+/g));
  for (const { name, usedAsGlobal } of EVERYDAY_NAMES) {
    if (words.has(name) && !usedAsGlobal.test(code)) words.delete(name);
  }
  // Most modules name `process` only to read a variable, and such reads are recorded exactly.
  if (!/(?<!typeof )\bprocess\b(?!\??\.env\b)/.test(code)) words.delete('process');
  return words;
}

/** Runs `load`. The function that it resolves to gives the code that ran meanwhile, for a file's path. */
export async function recordExecutedCode(load: () => Promise<void>): Promise<(path: string) => string> {
  const session = new (process.getBuiltinModule('node:inspector').Session)();
  const covered = new Map<string, Profiler.FunctionCoverage[]>();
  // A session within the process answers at once.
  session.connect();
  session.post('Profiler.enable');
  session.post('Profiler.startPreciseCoverage', { callCount: false, detailed: false });
  await load();
  session.post('Profiler.takePreciseCoverage', (error, coverage) => {
    if (error) throw error;
    for (const { url, functions } of coverage.result) {
      covered.set(url.startsWith('file:') ? fileURLToPath(url) : url, functions);
    }
  });
  session.post('Profiler.stopPreciseCoverage');
  session.disconnect();
  return (path) => {
    const functions = covered.get(path);
    return functions ? executedText(readFileSync(path, 'utf8'), functions).replaceAll(WHOLE_LINE_COMMENTS, '') : '';
  };
}
