// What a worker does for the model's jobs. `host` is the process, real or simulated.
export function createJobs(host) {
  return {
    async work({ id, work = 'busy', ms = 0, ending = 'return' }) {
      host.note('start', id);
      await host[work](ms);
      host.note(ending === 'crash' ? 'crash' : 'end', id);
      if (ending === 'crash') await host.crash();
      if (ending === 'retire') host.retire();
      if (ending === 'throw') throw new RangeError(`${id}`);
      return id;
    },
    *rows({ id, count }) {
      host.note('start', id);
      try {
        for (let row = 0; row < count; row++) yield row;
      } finally {
        host.note('end', id);
      }
    },
    async ask({ id }) {
      host.note('start', id);
      await host.ask('callPool');
      host.note('end', id);
      return id;
    },
  };
}
