const { isMainThread } = require('node:worker_threads');
const { ClusterWorker, ThreadWorker } = require('poolifier');

const { job } = require(process.env.BENCH_WORKLOAD);

module.exports = new (isMainThread ? ClusterWorker : ThreadWorker)(({ input }) => job(input));
