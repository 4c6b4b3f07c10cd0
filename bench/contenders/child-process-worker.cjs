const { job } = require(process.env.BENCH_WORKLOAD);

process.on('message', ([input]) => process.send([job(input)]));
