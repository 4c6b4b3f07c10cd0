// `import { pid } from 'node:process'` creates a variable, and reading it runs no getter that could be intercepted. So
// a module counts as reading the pid if it may have that variable, whatever it does with it.
import { readFileSync } from 'node:fs';
import { builtinModules } from '../../../builtins/internals.js';
import type { Frame } from '../recording/call-stack.js';

const PROCESS = String.raw`\s*['"](?:node:)?process['"]`;
const NAMED = new RegExp(String.raw`\{[^{}]*\bpid\b[^{}]*\}\s*from${PROCESS}`);
const WHOLE = new RegExp(String.raw`\*\s*(?:as\s+[\w$]+\s+)?from${PROCESS}|\bimport\s*\(${PROCESS}`);

export const wasProcessImported = (): boolean => builtinModules()?.map.get('process')?.module !== undefined;

/** The place at which the module gets the variable, if it may. */
export function findImportOfPid(file: string): Frame | undefined {
  let text: string;
  try {
    text = readFileSync(file, 'utf8');
  } catch {
    return undefined; // A loader has made the module up.
  }
  if (!text.includes('pid')) return undefined;
  const match = NAMED.exec(text) ?? (/\bpid\b/.test(text) ? WHOLE.exec(text) : null);
  return match
    ? { file, place: `${file}:${text.slice(0, match.index).split('\n').length}`, functionName: '' }
    : undefined;
}
