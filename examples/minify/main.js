// Minifies every JavaScript file of a folder on a pool of forked workers.
import { mkdirSync, realpathSync, existsSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, relative, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { ncpuSync, run, template } from 'warmfork';
import { DEPENDENCIES, findScripts, sampleOfDependencies } from './files.js';
import { memoryOf } from './memory.js';

const USAGE = 'Usage: npm start [folder] [-- --out <another folder>]';

function followLinks(path) {
  return existsSync(path) ? realpathSync(path) : join(followLinks(dirname(path)), basename(path));
}

function readCommandLine() {
  const { values, positionals } = parseArgs({ options: { out: { type: 'string' } }, allowPositionals: true });
  if (positionals.length > 1) throw new Error('Name one folder.');
  // npm runs scripts in the package's folder, and says here where the user was.
  const fromUser = (path) => path && followLinks(resolve(process.env.INIT_CWD ?? '', path));
  const [given, out] = [positionals[0], values.out].map(fromUser);
  const folder = given ?? DEPENDENCIES;
  if (out && join(out, sep).startsWith(join(folder, sep))) throw new Error(`--out must lie outside ${folder}.`);
  return { folder, out, files: given ? findScripts(given) : sampleOfDependencies() };
}

function showProgress(done, total) {
  if (process.stderr.isTTY) process.stderr.write(`\r${done}/${total} files${done === total ? '\n' : ''}`);
  else if (done === total || done % Math.ceil(total / 10) === 0) console.error(`${done}/${total} files`);
}

async function minifyAll(pool, { folder, out, files }) {
  const totals = { done: 0, failed: 0, sourceBytes: 0, codeBytes: 0 };
  const minifyOne = async (path) => {
    const name = relative(folder, path);
    try {
      const { code, sourceBytes } = await pool.call(path);
      if (out) {
        mkdirSync(dirname(join(out, name)), { recursive: true });
        writeFileSync(join(out, name), code);
      }
      totals.sourceBytes += sourceBytes;
      totals.codeBytes += Buffer.byteLength(code);
    } catch (error) {
      totals.failed++;
      const place = error.line === undefined ? name : `${name}:${error.line}:${error.col + 1}`;
      console.error(`${process.stderr.isTTY ? '\r' : ''}Skipped ${place}: ${error.message}`);
    }
    showProgress(++totals.done, files.length);
  };
  await Promise.all(files.map(minifyOne));
  return totals;
}

function describeMemory(memory) {
  if (!memory) return 'not measured on this platform';
  const { resident, proportional } = memory;
  return `${(resident - proportional).toFixed(0)} MB shared (${resident.toFixed(0)} MB resident, ${proportional.toFixed(0)} MB in use)`;
}

async function main(task) {
  const ownFiles = findScripts(fileURLToPath(new URL('.', import.meta.url)));
  const warm = template().require('./minify.js').warm('./minify.js#warmUp', ownFiles);
  const { pid } = await warm.ready();

  const { cpus } = ncpuSync();
  const startedAt = performance.now();
  const pool = run(warm, './minify.js#minifyFile', { max: cpus, start: 0, stop: Infinity });
  const { launch, reason } = await pool.ready();
  const startMs = performance.now() - startedAt;

  const { failed, sourceBytes, codeBytes } = await minifyAll(pool, task);
  const seconds = (performance.now() - startedAt) / 1000;
  const workers = pool.stats().workers.flatMap((worker) => worker.pid ?? []);
  const memory = memoryOf([pid, ...workers]);
  await Promise.all([pool.close(), warm.close()]);

  const sizes = `${(sourceBytes / 1024).toFixed(0)} kB to ${(codeBytes / 1024).toFixed(0)} kB`;
  console.log(
    `Minified:     ${task.files.length - failed} files, ${sizes}, in ${seconds.toFixed(1)} s; ${failed} skipped`,
  );
  console.log(`Launcher:     ${launch}, ${workers.length} workers${reason ? ` (${reason})` : ''}`);
  console.log(`Worker start: ${startMs.toFixed(1)} ms, with terser loaded and warm`);
  console.log(`Memory:       ${describeMemory(memory)}`);
}

let task;
try {
  task = readCommandLine();
} catch (error) {
  console.error(`${error.message}\n${USAGE}`);
  process.exit(2);
}
await main(task);
