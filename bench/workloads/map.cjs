const table = new Map();
for (let id = 0; id < 1e6; id++) table.set(`key${id}`, { id, name: `name${id}` });

/** Each array takes 1 kB. */
function allocateAndDrop({ megabytes, arraysAlive }) {
  const recent = Array.from({ length: arraysAlive });
  for (let count = 0; count < megabytes * 1024; count++) recent[count % recent.length] = Array(126).fill(count);
  return recent.length;
}

exports.job = (input) => (typeof input === 'number' ? table.get(`key${input}`).name : allocateAndDrop(input));
