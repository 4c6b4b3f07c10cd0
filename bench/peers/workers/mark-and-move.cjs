const { move } = require('piscina');
const { job: mark } = require('../../workloads/mark.cjs');

exports.job = (bytes) => move(mark(bytes));
