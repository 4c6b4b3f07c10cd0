exports.job = require(process.env.BENCH_WORKLOAD).job;
