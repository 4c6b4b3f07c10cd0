const { job } = require(process.env.BENCH_WORKLOAD);

module.exports = (input, callback) => callback(null, job(input));
