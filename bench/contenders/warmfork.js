import { run, template } from 'warmfork';

/** Where the template's own start is timed, the pool is made right away, as in the README. */
export async function prepare({ path, warmUpInputs, isTimed }, { launch, ...settings }) {
  const target = { module: path, export: 'job' };
  const warm = template({ launch }).require(path);
  // A spawned worker replays every step, so warming would only delay it.
  if (launch === 'fork') for (const input of warmUpInputs) warm.warm(target, input);
  if (!isTimed) await warm.ready();
  return ({ workers, maxJobs, ...options }) =>
    run(warm, target, { max: workers, idle: workers, maxJobs, ...settings, ...options.warmfork });
}
