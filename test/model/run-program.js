// Carries out a program's commands through a pool's public members, and records what happens to each job.
const range = (length) => Array.from({ length }, (_, index) => index);

class Run {
  /** By id. */
  jobs = [];
  killedPids = new Set();
  /** What the program's own code found wrong. */
  complaints = [];
  #pending = [];
  #waitsForPool = false;

  constructor(world, options) {
    this.world = world;
    this.options = options;
    this.max = options.max;
    const expose = options.hasQuestions ? { callPool: () => this.#call({}).catch(() => {}) } : undefined;
    const { max, load, async, maxJobs, retries, graceMs } = options;
    this.pool = world.openPool({ max, load, async, maxJobs, retries, graceMs, expose, start: 0, onError() {} });
  }

  /** Resolves once every job has settled and the pool has closed. */
  async play(commands) {
    for (const command of commands) await this[command.do](command);
    await Promise.all(this.#pending);
    await this.pool.close();
  }

  call({ job }) {
    this.#track(this.#call(job));
  }

  burst({ count, keys, slowEvery }) {
    for (const n of range(count))
      this.call({ job: { key: keys ? 'ab'[n % keys] : undefined, ms: (n + 1) % slowEvery ? 0 : 20 } });
  }

  stream({ count, reader }) {
    const needsSecondWorker = reader === 'calls' || reader === 'maps';
    if (needsSecondWorker) this.#whileOnlyOne(() => this.#read(count, reader));
    else this.#track(this.#read(count, reader));
  }

  map({ count, ordered }) {
    this.#track(this.#map(range(count), ordered));
  }

  ask() {
    this.#whileOnlyOne(() => this.#call({ name: 'ask' }));
  }

  wait({ ms }) {
    return this.world.sleep(ms);
  }

  resize({ max }) {
    this.pool.resize({ max });
    this.max = max;
  }

  reload() {
    this.#track(this.pool.reload());
  }

  kill() {
    const worker = this.pool.stats().workers.find(({ state }) => state === 'ready');
    if (worker && this.pool.kill(worker.id, 'SIGKILL')) this.killedPids.add(worker.pid);
  }

  /** A job that waits for other jobs holds a worker. If such jobs held all, the wait could rightly never end. */
  #whileOnlyOne(start) {
    if (this.#waitsForPool || this.max < 2) return;
    this.#waitsForPool = true;
    this.#track(start().finally(() => (this.#waitsForPool = false)));
  }

  #track(promise) {
    this.#pending.push(promise.catch(() => {}));
  }

  #add(job) {
    const record = { ...job, id: this.jobs.length, outcomes: [] };
    this.jobs.push(record);
    return record;
  }

  /** With a callback, which unlike a promise shows a second settling. */
  #call({ name = 'work', abortAfterMs, ...job }) {
    const record = this.#add(job);
    const controller = abortAfterMs === undefined ? undefined : new AbortController();
    const { id, key, priority, timeoutMs, work, ms, ending } = record;
    if (controller) {
      void this.world.sleep(abortAfterMs).then(() => {
        controller.abort();
        record.abortedAt = this.world.now();
      });
    }
    return new Promise((resolve, reject) => {
      this.pool.with({ name, key, priority, timeoutMs, signal: controller?.signal })(
        { id, work, ms, ending },
        (error, value) => {
          record.outcomes.push({ error, value, at: this.world.now() });
          if (error) reject(error);
          else resolve(value);
        },
      );
    });
  }

  async #read(count, reader) {
    const record = this.#add({ isStream: true, isLeft: reader === 'leaves' });
    const rows = this.pool.with({ name: 'rows' }).stream({ id: record.id, count });
    let expected = 0;
    try {
      if (reader === 'maps') await this.#map(rows, true);
      for await (const row of reader === 'maps' ? [] : rows) {
        if (row !== expected++) this.complaints.push(`stream ${record.id} gave row ${row} out of turn`);
        if (reader === 'leaves') break;
        if (reader === 'calls') await this.#call({}).catch(() => {});
      }
      record.outcomes.push({ value: record.id });
    } catch (error) {
      record.outcomes.push({ error });
    }
  }

  async #map(items, ordered) {
    const toJobs = async function* (run) {
      for await (const _ of items) yield { id: run.#add({}).id };
    };
    let expected = 0;
    for await (const { index, item, value, reason } of this.pool
      .with({ name: 'work' })
      .map(toJobs(this), { ordered, settle: true })) {
      if (ordered && index !== expected++) this.complaints.push(`a map gave item ${index} out of turn`);
      this.jobs[item.id].outcomes.push({ error: reason, value });
    }
  }
}

export function createRun(world, { options, commands }) {
  return new Run(world, { ...options, hasQuestions: commands.some((command) => command.do === 'ask') });
}
