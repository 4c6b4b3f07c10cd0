const RESULTS_KEPT = 100;
const HITS = 5000;

const index = new Map();
for (let id = 0; id < 1e6; id++) index.set(`key${id}`, { id, name: `name${id}` });

const recent = [];
let count = 0;

/** Looks up 5,000 entries all over the index, and keeps the result for this worker's next hundred jobs. */
exports.job = (first) => {
  const hits = Array.from({ length: HITS }, (_, rank) => {
    const { id, name } = index.get(`key${(first + rank * 7919) % index.size}`);
    return { id, name, rank };
  });
  recent[count++ % RESULTS_KEPT] = hits;
  return hits[1].name;
};
