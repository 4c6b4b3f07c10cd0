const { job: minify } = require('./minify.cjs');

/** The CPU time includes V8's helper threads. */
exports.job = (paths) => {
  const before = process.cpuUsage();
  const hashes = paths.map((path) => minify(path));
  const { user, system } = process.cpuUsage(before);
  return { hashes, cpuMs: (user + system) / 1000 };
};
