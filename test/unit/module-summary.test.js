import assert from 'node:assert/strict';
import { test } from 'node:test';
import { summarize } from '../../dist/src/vitest/module-summary.js';

const IMPORT = `const lib = await __vite_ssr_import__("lib");`;
const changes = (code, isSetupFile = false) =>
  summarize(`${IMPORT} ${code}`, isSetupFile).actions.some(({ kind }) => kind === 'change');

test('only imports that are certain to happen count, and an unused one is for side effects', () => {
  const { actions, laterImports } = summarize(
    `${IMPORT} const unused = await __vite_ssr_import__("effects");
    const { a } = await __vite_ssr_dynamic_import__("awaited");
    if (a) await __vite_ssr_dynamic_import__("maybe");
    const later = () => require("later") + lib.value;`,
    false,
  );
  assert.deepEqual(
    actions.filter(({ kind }) => kind === 'import').map(({ specifier, isBare }) => `${specifier} ${isBare}`),
    ['lib false', 'effects true', 'awaited false'],
  );
  assert.deepEqual(laterImports, ['awaited', 'maybe', 'later']);
});

test('a statement that uses an import may change it', () => {
  for (const code of [
    '(0, lib.configure)({});',
    'lib.default.use(1).init();',
    'lib.default.defaults.timeout = 1;',
    'const { settings } = lib; if (true) settings.set(1);',
    'vi.spyOn(lib, "get").mockReturnValue(1), vi.spyOn(lib, "put");',
    'const spy = 1; vi.spyOn(lib, "get").mockReturnValue(1);',
    'const done = vi.hoisted(() => { require("lib").configure(); });',
    '(() => { lib.configure(); })();',
    'init(); function init() { lib.configure(); }',
  ]) {
    assert.ok(changes(code), code);
  }
});

test('making something from an import, or using it later, changes nothing', () => {
  for (const code of [
    'const Context = (0, lib.createContext)();',
    'Component.propTypes = { name: lib.string };',
    'test("later", () => { lib.configure(); });',
    '__vite_ssr_exportAll__(lib);',
  ]) {
    assert.ok(!changes(code), code);
  }
});

test('in a setup file every call counts, except in hooks', () => {
  assert.ok(changes('const app = lib.configure();', true));
  assert.ok(changes('function setUp() { lib.configure(); } setUp();', true));
  assert.ok(!changes('const Stub = () => lib.jsx("div");', true));
  assert.ok(!changes('afterEach(() => { lib.cleanUp(); });', true));
});

test('mocks are told apart by whether they load the original', () => {
  const { mocks } = summarize(
    `vi.mock("a"); vi.mock("b", (unused) => ({})); vi.mock("c", (original) => original()); vi.mock("d", { spy: true });
    vi.mock("e", () => vi.importActual("e")); vi.mock("f", factory); test("", () => vi.doMock("g", () => ({})));`,
    false,
  );
  assert.deepEqual(
    mocks.map(({ kind }) => kind),
    ['automock', 'replaced', 'wrapsOriginal', 'wrapsOriginal', 'wrapsOriginal', 'replaced', 'replaced'],
  );
});

test('a mock with a computed name, or a loader hook, makes what follows unpredictable', () => {
  const hook = `const node = await __vite_ssr_import__("node:module"); (0, node.register)("./hooks.js");`;
  const found = ['vi.doMock(name);', hook, IMPORT].map((code) => summarize(code, false).isUnpredictable);
  assert.deepEqual(found, [true, true, false]);
});
