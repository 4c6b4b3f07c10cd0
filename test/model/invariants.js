// The invariants of docs/guarantees.md. Each check gives a list of what is wrong.
// A note is what a job wrote down in its worker: `{ what: 'start' | 'end' | 'crash', id, pid, at }`.
const startsOf = (notes, id) => notes.filter((note) => note.id === id && note.what === 'start');

function settlesOnce({ jobs, options }, notes) {
  return jobs.flatMap(({ id, outcomes, ending }) => {
    if (outcomes.length !== 1) return `job ${id} settled ${outcomes.length} times`;
    const [{ error, value }] = outcomes;
    const starts = startsOf(notes, id).length;
    if (starts > 1 + options.retries) return `job ${id} started ${starts} times`;
    if (!error) return value === id && starts > 0 ? [] : `job ${id} gave ${value} after ${starts} starts`;
    const isExpected = error.code
      ? /^(ABORT_ERR|ERR_JOB_TIMEOUT|ERR_WORKER_EXITED)$/.test(error.code)
      : ending === 'throw';
    return isExpected ? [] : `job ${id} failed with: ${error.message}`;
  });
}

function keysStartInOrder({ jobs }, notes) {
  const latest = new Map();
  return jobs.flatMap(({ id, key, priority = 0 }) => {
    const [start] = startsOf(notes, id);
    if (key === undefined || !start) return [];
    const previous = latest.get(`${key} ${priority}`);
    latest.set(`${key} ${priority}`, start);
    return previous && notes.indexOf(previous) > notes.indexOf(start)
      ? `job ${id} started before job ${previous.id} of its key`
      : [];
  });
}

function abortedJobsNeverStart({ jobs, world }, notes) {
  const isLate = ({ id, abortedAt }) => startsOf(notes, id).some(({ at }) => at > abortedAt + world.slackMs);
  return jobs.filter(isLate).map(({ id }) => `job ${id} started after it was aborted`);
}

/** A worker may be killed for a job that had started when it was given up, but never for one that had not. */
function deathsHaveACause({ jobs, killedPids }, notes) {
  const wasGivenUp = ({ isLeft, outcomes }) => isLeft || /ABORT|TIMEOUT/.test(outcomes[0]?.error?.code);
  const isCause = ({ what, id }) => what === 'crash' || wasGivenUp(jobs[id]);
  return jobs.flatMap(({ id, outcomes: [{ error } = {}] }) => {
    if (error?.code !== 'ERR_WORKER_EXITED' || killedPids.has(error.pid)) return [];
    return notes.some((note) => note.pid === error.pid && isCause(note))
      ? []
      : `job ${id} lost its worker for no reason`;
  });
}

function onlyOwnTimeTimesOut({ jobs, world }, notes) {
  return jobs.flatMap(({ id, timeoutMs, outcomes: [{ error, at } = {}] }) => {
    if (error?.code !== 'ERR_JOB_TIMEOUT') return [];
    const ranMs = at - (startsOf(notes, id).at(-1)?.at ?? at);
    return ranMs + world.slackMs >= timeoutMs ? [] : `job ${id} timed out after ${ranMs} of its ${timeoutMs} ms`;
  });
}

function workersKeepTheirLimits({ options: { async, load, maxJobs = Infinity } }, notes) {
  const mostAtOnce = !async ? 1 : load === 'auto' ? Infinity : load;
  const counts = new Map();
  return notes.flatMap(({ what, pid }) => {
    const count = counts.get(pid) ?? counts.set(pid, { running: 0, started: 0 }).get(pid);
    count.running += what === 'start' ? 1 : -1;
    count.started += Number(what === 'start');
    if (count.running > mostAtOnce) return `worker ${pid} ran ${count.running} jobs at once`;
    return count.started > maxJobs ? `worker ${pid} ran ${count.started} jobs` : [];
  });
}

/** After the pool has closed. */
export function checkHistory(run, notes) {
  const checks = [settlesOnce, keysStartInOrder, abortedJobsNeverStart, deathsHaveACause, onlyOwnTimeTimesOut];
  return [...run.complaints, ...[...checks, workersKeepTheirLimits].flatMap((check) => check(run, notes))];
}

/** At any moment. */
export function checkMoment({ pool, jobs, max }) {
  const { workers, queued } = pool.stats();
  const ready = workers.filter(({ state }) => state === 'ready');
  if (ready.length > max) return [`${ready.length} workers take jobs, and \`max\` is ${max}`];
  if (queued === 0 || !ready.some(({ load }) => load === 0)) return [];
  // Only a job with a key may wait for a worker while another is idle.
  const keyed = jobs.filter(({ key, outcomes }) => key !== undefined && outcomes.length === 0);
  return queued > keyed.length ? ['a job waits while a worker is idle'] : [];
}
