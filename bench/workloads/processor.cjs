// One processor for both kinds of host.
const { job: transpile } = require('./typescript.cjs');

module.exports = async ({ data: { source, crashes, holdMs } }) => {
  if (crashes) process.kill(process.pid, 'SIGKILL');
  if (holdMs) await new Promise((resolve) => setTimeout(resolve, holdMs));
  return { output: transpile(source), pid: process.pid };
};
