// What the tarball holds besides code.
import assert from 'node:assert/strict';
import { appendFileSync, existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ROOT, testOnce } from '../helpers/harness.js';
import { createProject, unpack } from '../helpers/project.js';

const read = (...path) => readFileSync(join(...path), 'utf8');

/** As GitHub makes them from headings. */
const anchorsIn = (page) =>
  [...read(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replaceAll(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

testOnce('every link in the packed docs leads to a file of the tarball, and to a heading that is there', (kit) => {
  const folder = kit.folder();
  unpack(folder);
  const pages = readdirSync(folder, { recursive: true }).filter((name) => name.endsWith('.md'));
  const links = pages.flatMap((page) =>
    [...read(folder, page).matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)]*))?\)/g)].map(([link, file, anchor]) => {
      const path = join(folder, file ? join(dirname(page), file) : page);
      return { name: `${page} ${link}`, works: existsSync(path) && (!anchor || anchorsIn(path).includes(anchor)) };
    }),
  );
  assert.ok(links.length > 50);
  assert.deepEqual(
    links.filter(({ works }) => !works).map(({ name }) => name),
    [],
  );
});

testOnce('the tarball has the licence of each library that is bundled', (kit) => {
  const folder = kit.folder();
  unpack(folder);
  const licences = read(folder, 'dist/THIRD-PARTY-LICENSES.txt');
  for (const name of ['msgpackr', 'p-queue', 'p-timeout', 'eventemitter3', 'denque', 'leven']) {
    assert.equal(JSON.parse(read(folder, 'package.json')).dependencies[name], undefined, `${name} is installed too`);
    const file = readdirSync(join(ROOT, 'node_modules', name)).find((one) => /^licen[cs]e/i.test(one));
    assert.ok(licences.includes(read(ROOT, 'node_modules', name, file).trim()), name);
  }
});

testOnce('a pool uses the installed heap-js, and importing warmfork does not load it', async (kit) => {
  const project = createProject(kit, {
    'main.js': `import { run } from 'warmfork'; console.log('imported'); await run({ global: 'Number' }).close();`,
  });
  appendFileSync(project.path('node_modules/heap-js/dist/heap-js.umd.js'), `\nconsole.log('patched');`);
  assert.equal((await project.run(['main.js'])).stdout, 'imported\npatched\n');
});
