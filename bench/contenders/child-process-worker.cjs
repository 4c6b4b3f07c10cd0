const { job } = require(process.env.BENCH_WORKLOAD);

process.on('message', async ([input]) => process.send([await job(input)]));
