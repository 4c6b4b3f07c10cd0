module.exports = require(process.env.BENCH_WORKLOAD).job;
