// node examples/shell-commands/main.js [megabytes]
// To start a command, Node forks the calling process, which blocks it for longer the more memory it has. A small
// worker can start the commands instead.
import { rpc, template } from 'warmfork';
import { sh } from './sh.js';

const shell = rpc(template().require('./sh.js'), './sh.js#sh', { async: true });
await shell.ready();

const megabytes = Number(process.argv[2] ?? 1000);
const data = Array.from({ length: megabytes }, () => Buffer.alloc(2 ** 20, 1));

for (const [name, runCommand] of Object.entries({ 'from this process': sh, 'from the worker': shell.call })) {
  const startedAt = performance.now();
  let total = 0;
  // The number is an argument of the script, and never part of it.
  for (let number = 1; number <= 50; number++) total += Number(await runCommand('echo $(($1 * $1))', String(number)));
  const ms = (performance.now() - startedAt) / 50;
  console.log(`With ${data.length} MB, ${name}: ${ms.toFixed(1)} ms a command. The squares add up to ${total}.`);
}
await shell.close();
