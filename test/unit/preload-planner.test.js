import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { PreloadPlanner } from '../../dist/src/vitest/preload-planner.js';

const urlOf = (name) => `file:///app/node_modules/${name}/index.js`;
const namesIn = (urls) => urls.map((url) => url.split('/').at(-2)).join(' ');

/** `a` imports the package a, `a!` imports it for its side effects, `a?` uses it, and `a=` changes it. */
function file(text, setupEventCount = 0) {
  const events = text.split(' ').map(([name, mark]) => {
    const kind = { '=': 'change', '?': 'use' }[mark];
    return kind ? { kind, package: name } : { kind: 'import', url: urlOf(name), isBare: mark === '!' };
  });
  return { events, setupEventCount, laterPackages: new Set() };
}

/** Gives each file its template, as the pool does. Each package in `dependencies` loads the one that it maps to,
 * and changes it if it is among the `plugins`. */
function templatesFor(files, { dependencies = {}, plugins = '', importMs = 200 } = {}) {
  const reportOn = (name) => {
    const paths = [dependencies[name] ?? []].flat().map(urlOf);
    return { paths, changedPaths: plugins.includes(name) ? paths : [] };
  };
  const planner = new PreloadPlanner([]);
  const existing = [];
  const chosen = files.map((imports) => {
    for (const { url } of imports.events) planner.learnImportTime(url, importMs);
    for (;;) {
      const { base, more } = planner.plan(imports, existing, []);
      if (more.length === 0) return namesIn(base);
      existing.push([...base, ...more]);
      for (const url of more) planner.learnPackages(url, reportOn(namesIn([url])));
    }
  });
  return { chosen, made: existing.map(namesIn) };
}

test('a template holds what files have in common, from the second file on', () => {
  const { chosen } = templatesFor([file('a b c'), file('b a d'), file('a b'), file('c d')]);
  assert.deepEqual(chosen, ['', 'b a', 'b a', 'c']);
});

test("the setup files' imports get a template from which the others are made", () => {
  assert.deepEqual(templatesFor([file('x', 0), file('s a', 1), file('s a', 1), file('s b', 1)]), {
    chosen: ['', '', 's a', 's'],
    made: ['s', 's a'],
  });
});

test('a cheap package gets a further template only when many files have imported it', () => {
  const files = [file('a'), file('a'), ...Array.from({ length: 20 }, () => file('a b'))];
  assert.equal(templatesFor(files, { importMs: 1 }).chosen.indexOf('a b'), 18);
});

test('a package is not preloaded ahead of a change to what it loads', () => {
  const { chosen } = templatesFor([file('c c= p x'), file('c c= p x')], { dependencies: { p: 'c' } });
  assert.equal(chosen[1], 'c x');
});

test('a plugin is not preloaded if the file has used what it plugs into, or imports plugins in another order', () => {
  const options = { dependencies: { p: 'c', q: 'c' }, plugins: 'pq' };
  const lastOf = (...texts) =>
    templatesFor(
      texts.map((text) => file(text)),
      options,
    ).chosen.at(-1);
  assert.deepEqual([lastOf('c p', 'c p'), lastOf('c p', 'c c? p'), lastOf('p q', 'p q', 'q p')], ['c p', 'c', 'q p']);
});

test('for any files, each imports all that its template holds, and the planning ends', () => {
  const events = fc.uniqueArray(fc.tuple(fc.constantFrom(...'abcdef'), fc.constantFrom('', '', '!', '=')), {
    minLength: 1,
    selector: ([name, mark]) => `${name}${mark === '='}`,
  });
  const texts = fc.array(events.map((list) => list.map((event) => event.join('')).join(' ')));
  const property = fc.property(texts, fc.nat(2), (all, setupCount) => {
    const files = all.map((text) => file(text, setupCount));
    templatesFor(files, { dependencies: { a: 'f', b: 'f', c: 'd' }, plugins: 'ac' }).chosen.forEach((names, index) => {
      const imported = files[index].events.map(({ url }) => url);
      for (const name of names.split(' ').filter(Boolean)) assert.ok(imported.includes(urlOf(name)));
    });
  });
  fc.assert(property, { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 500) });
});
