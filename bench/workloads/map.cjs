const table = new Map();
for (let id = 0; id < 1e6; id++) table.set(`key${id}`, { id, name: `name${id}` });

exports.job = (id) => table.get(`key${id}`).name;
