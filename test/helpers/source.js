// Source text for other processes, written where the linter and the formatter can see it.
import { readFileSync } from 'node:fs';

/**
 * The text between an arrow function's braces, for use as a job's body, a step or a program. The function is never
 * called here, so it sees no variable or import of the test. Its parameter lists the names that it expects instead:
 * those that its surroundings define, such as `args` in a job or `run` in a program, and the keys of `values`, which
 * are written into the text as JSON.
 *
 *     bodyOf(({ blockUntil, gate }) => { blockUntil(gate); }, { gate: '/tmp/go' })
 */
export function bodyOf(fn, values = {}) {
  const [, body] = /^(?:async )?\([^)]*\) => \{(.*)\}$/s.exec(String(fn)) ?? [];
  if (body === undefined) throw new TypeError(`Expected an arrow function with braces, but got ${fn}`);
  const constants = Object.entries(values).map(([name, value]) => `const ${name} = ${JSON.stringify(value)};`);
  return `${constants.join(' ')}${body}\n`;
}

/** The text of a file in test/fixtures/sources, for a module with imports or exports. It sees `values` as `given`. */
export function sourceOf(path, values) {
  const text = readFileSync(new URL(`../fixtures/sources/${path}`, import.meta.url), 'utf8');
  // Without a line break, so that the file's lines keep their numbers.
  return values ? `const given = ${JSON.stringify(values)}; ${text}` : text;
}
