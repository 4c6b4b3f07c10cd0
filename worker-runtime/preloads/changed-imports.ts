// Finds the imports that a module changes as it loads, as a plugin does with `core.register(…)`. The state of another
// module cannot be inspected, so this goes by the text: a statement that calls an import or assigns to it.
import { dirname, join, sep } from 'node:path';

const REQUIRED = /(\{[^{}]*\}|[\w$]+)\s*=\s*(?:[\w$.]+\()?require\(['"]([^'"]+)['"]\)/g;
const IMPORTED = /\bimport\s*([^'";()]+?)\s*from\s*['"]([^'"]+)['"]/g;
/** Skips the `a` in `a as b` and `a: b`. */
const LOCAL_NAMES = /[\w$]+(?![\w$]|\s+as\b|\s*:)/g;

/** The start of a statement, then a name or a `require`, any members, and a call or an assignment to a member. */
const EFFECT =
  /(?:^|[;}]|(?<!\$)\{|[\w$)\]'"`]\s*\n)\s*(?:\(0, ?)?(?:require\(['"]([^'"]+)['"]\)|([\w$]+))(?:(?:\.[\w$]+)*\)?\(|(?:\.[\w$]+|\[[^\]\n]+\])+ ?=(?!=))/g;

/** Packages of helper functions, which change their arguments but keep no state. */
const HELPERS = /^(tslib|inherits|@babel\/runtime|@swc\/helpers|@mui\/styled-engine)|(in|out)variant|warning|assert/;

/** `code` is what ran while the module at `path` loaded, and `imports` are the paths that it imported. */
export function changedImports(path: string, code: string, imports: string[]): string[] {
  const sources = new Map<string, string>();
  for (const [, names, specifier] of [...code.matchAll(REQUIRED), ...code.matchAll(IMPORTED)]) {
    for (const name of names!.match(LOCAL_NAMES) ?? []) sources.set(name, specifier!);
  }
  const specifiers = new Set(Array.from(code.matchAll(EFFECT), ([, direct, name]) => direct ?? sources.get(name!)));
  return [...specifiers].flatMap((specifier) => {
    if (specifier === undefined || HELPERS.test(specifier)) return [];
    if (specifier.startsWith('.')) return imports.filter((each) => each.startsWith(join(dirname(path), specifier)));
    const name = specifier.split('/', specifier.startsWith('@') ? 2 : 1);
    return imports.filter((each) => each.includes(join(sep, 'node_modules', ...name, sep)));
  });
}
