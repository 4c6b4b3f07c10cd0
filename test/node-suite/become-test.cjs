// Turns a worker into one of Node's test files, as if Node had been started on it.
const { closeSync, openSync } = require('node:fs');
const Module = require('node:module');

/** Uses what a fork has to repair, so that the tests run on repaired state and not on untouched state. */
exports.warm = async () => {
  const { randomInt, randomUUID } = require('node:crypto');
  require('node:dns').getServers();
  await require('node:fs/promises').readFile(__filename);
  return [randomUUID(), randomInt(9), Math.random(), process.cpuUsage(), require('node:vm').runInNewContext('1')];
};

exports.run = (socket, file, log, serial) => {
  // Until it has closed, it would be listed among the active resources.
  socket.unref().destroy();
  // `open` gives the lowest free descriptor.
  for (const descriptor of [1, 2]) {
    closeSync(descriptor);
    openSync(log, 'a');
  }
  Object.assign(process.env, { TEST_SERIAL_ID: serial, TEST_THREAD_ID: serial });
  process.argv[1] = file;
  setImmediate(() => Module.runMain(file));
};
