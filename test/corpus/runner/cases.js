// Lists the cases, and works out which library each one tests.
import { readdirSync, readFileSync } from 'node:fs';

const corpus = new URL('..', import.meta.url);
const read = (path) => readFileSync(new URL(path, corpus), 'utf8');

// Captures `@scope/name` or `name` from an import of a package, and skips `node:…` and relative imports.
const PACKAGE_IMPORT = /^import (?:[^']+ from )?'((?:@[\w.-]+\/)?\w[\w.-]*)['/]/m;

/** The first imported package and its major version: "pino 10", or "sharp 0.35" before 1.0. */
function libraryOf(source) {
  const name = PACKAGE_IMPORT.exec(source)?.[1];
  if (!name) return undefined;
  const [major, minor] = JSON.parse(read(`node_modules/${name}/package.json`)).version.split('.');
  return `${name} ${major === '0' ? `0.${minor}` : major}`;
}

/** The cases whose `<category>/<name>.js` contains any of the words, or all of them. */
export function findCases(words) {
  const paths = readdirSync(new URL('libraries', corpus), { recursive: true })
    .filter((path) => path.endsWith('.js') && (words.length === 0 || words.some((word) => path.includes(word))))
    .toSorted();
  if (paths.length === 0) throw new Error(`No case in test/corpus/libraries matches ${words.join(' ')}.`);
  return paths.map((path) => {
    const [category, name] = path.slice(0, -'.js'.length).split('/');
    return { path, category, library: libraryOf(read(`libraries/${path}`)) ?? `${name} (built in)` };
  });
}
