// A job that says what its process has cost so far.
const { readFileSync } = require('node:fs');

exports.ownCost = async (program) => {
  const isRight = await require(program).check();
  const { user, system } = process.cpuUsage();
  const sizes = readFileSync('/proc/self/smaps_rollup', 'latin1').matchAll(/^Private_\w+: +(\d+)/gm);
  return { isRight, cpuMs: (user + system) / 1000, privateMb: [...sizes].reduce((sum, [, kb]) => sum + kb / 1024, 0) };
};
