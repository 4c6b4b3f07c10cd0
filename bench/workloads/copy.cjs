const RESULTS_KEPT = 100;
const COPIES = 5000;

const entry = (id) => `{"id":${id},"name":"name${id}","tags":[${id % 100}]}`;
const index = JSON.parse(`[${Array.from({ length: 1e6 }, (_, id) => entry(id)).join()}]`);

const recent = [];

/** Copies 5,000 entries from all over the index, and keeps the copies until a later job takes their place. */
exports.job = (seed) => {
  const copies = [];
  for (let rank = 0; rank < COPIES; rank++) copies.push({ ...index[(seed * 997 + rank * 7919) % index.length], seed });
  recent[seed % RESULTS_KEPT] = copies;
  return copies[1].name;
};
