require('workerpool').worker({ job: require(process.env.BENCH_WORKLOAD).job });
