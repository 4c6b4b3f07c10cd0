// Shared state that is not a property of a shared object, with the words that show that a module may have read it.
import { Module } from 'node:module';

interface Page {
  location?: { href: string };
  document?: { cookie: string; documentElement?: { outerHTML: string } };
}

export interface HiddenState {
  /** Completes "It changes …". */
  name: string;
  /** Unset if every module depends on it. */
  words?: string[];
  read(): unknown[];
}

const page = globalThis as Page;
const loader = Module as unknown as Record<string, Record<string, unknown>>;
const cwd = process.cwd.bind(process);

const getterOf = (name: string): unknown => Reflect.get(Object(Object.getOwnPropertyDescriptor(page, name)), 'get');

/** Node's own storage prints a warning when it is read, and some environments leave it in place. */
const STORAGES = ['localStorage', 'sessionStorage'].map((name) => ({ name, ofNode: getterOf(name) }));

function stored(): unknown[] {
  try {
    const storages = STORAGES.filter(({ name, ofNode }) => !ofNode || getterOf(name) !== ofNode);
    return [JSON.stringify(storages.map(({ name }): unknown => Reflect.get(page, name))), page.document?.cookie];
  } catch {
    // A page without an origin has no storage.
    return [];
  }
}

export const HIDDEN_STATES: HiddenState[] = [
  {
    name: 'how modules are loaded',
    read: () => [
      ...['_load', '_resolveFilename'].map((name) => loader[name]),
      ...['require', '_compile'].map((name) => loader.prototype![name]),
      loader._extensions!['.js'],
    ],
  },
  { name: 'the working directory', words: ['cwd', 'resolve'], read: () => [cwd()] },
  { name: '`process.env` itself', words: ['env'], read: () => [process.env] },
  { name: 'the arguments', words: ['argv', 'execArgv'], read: () => [String([process.argv, process.execArgv])] },
  {
    name: 'the terminal',
    words: ['isTTY', 'columns'],
    read: () => [process.stdout, process.stderr].flatMap(({ isTTY, columns }) => [isTTY, columns]),
  },
  { name: 'the time zone', words: ['Date', 'Intl'], read: () => [process.env.TZ] },
  { name: "the page's address", words: ['location', 'baseURI'], read: () => [page.location?.href] },
  { name: "the page's storage", words: ['localStorage', 'sessionStorage', 'cookie'], read: stored },
  {
    name: "the page's elements",
    words: 'querySelector querySelectorAll getElementById getElementsByTagName documentElement body head'.split(' '),
    read: () => [page.document?.documentElement?.outerHTML],
  },
];
