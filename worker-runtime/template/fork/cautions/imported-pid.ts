// `import { pid } from 'node:process'` creates a variable, and reading it runs no getter that could be intercepted. So
// such reads are found by searching the modules' source.
import { fileURLToPath } from 'node:url';
import { builtinModules } from '../../../builtins/internals.js';
import type { Draw } from '../recording/draws.js';
import { readsIn, readText, type Scripts } from './syntax.js';

const NAMED = /\bimport\s*(?:\w+\s*,\s*)?\{[^}]*\bpid\b(?:\s+as\s+([\w$]+))?[^}]*\}\s*from\s*['"](?:node:)?process['"]/;
const NAMESPACE = /\bimport\s*\*\s*as\s+([\w$]+)\s+from\s*['"](?:node:)?process['"]/;

export function readsOfImportedPid(url: string, scripts: Scripts): Draw[] {
  const text = builtinModules()?.map.get('process')?.module && readText(new URL(url));
  const match = text && (NAMED.exec(text) ?? (text.includes('.pid') && NAMESPACE.exec(text)));
  if (!match) return [];
  const file = fileURLToPath(url);
  const readAt = (position: number): Draw => {
    const place = `${file}:${text.slice(0, position).split('\n').length}`;
    const frame = { file, place, text, position, functionName: '', isConstructor: false };
    return { what: 'pid', frames: [frame], fills: undefined, isLoading: true, isFromImport: false, buffers: [] };
  };
  const program = scripts.programOf({ text, file });
  if (!program) return [readAt(match.index)];
  return (readsIn(program).get(match[1] ?? 'pid') ?? [])
    .filter(({ end }) => !NAMESPACE.test(match[0]) || /^\.pid\b/.test(text.slice(end, end + 5)))
    .map(({ start }) => readAt(start));
}
