import assert from 'node:assert/strict';
import { testEveryWire } from '../helpers/harness.js';

/** Each starts to write 500 lines to `args[0]`, and does not wait. */
const WRITERS = {
  'fs.write': `const fd = fs.openSync(args[0], 'w'), next = (left) => left && fs.write(fd, 'line\\n', () => next(left - 1)); next(500);`,
  appendFile: `void (async () => { for (let n = 0; n < 500; n++) await fs.promises.appendFile(args[0], 'line\\n'); })();`,
  'a stream': `const stream = fs.createWriteStream(args[0]); for (let n = 0; n < 500; n++) stream.write('line\\n');`,
  'a writer that tries again later': `const fd = fs.openSync(args[0], 'w'); process.stdout.fd;
    const next = (left) => left && fs.write(fd, 'line\\n'.repeat(100), () => setTimeout(next, 50, left - 1)); next(5);`,
};

testEveryWire('a worker that stops in order finishes its pending writes', async (kit) => {
  const warm = kit.template({ stdio: 'pipe' });
  for (const [name, writer] of Object.entries(WRITERS)) {
    const [log, pool] = [kit.log(), kit.run(warm, './jobs.js#exec')];
    await pool.call(`const fs = require('fs'); setInterval(() => {}, 1e6); ${writer}`, log.path);
    await pool.close();
    assert.equal(log.lines().length, 500, name);
  }
});

testEveryWire('writes that never end are given up after `graceMs`, with no error', async (kit) => {
  const pool = kit.pool('exec', { graceMs: 500 });
  await pool.call(`const next = () => require('fs').writeFile('/dev/null', 'x', next); next();`);
  await pool.close();
  assert.deepEqual(kit.errors, []);
});
