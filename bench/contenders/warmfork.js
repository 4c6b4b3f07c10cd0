import { run, template } from 'warmfork';

export async function prepare({ path, warmUpInputs }, { launch, load }) {
  const target = { module: path, export: 'job' };
  const warm = template({ launch }).require(path);
  // A spawned worker replays every step, so warming would only delay it.
  if (launch === 'fork') for (const input of warmUpInputs) warm.warm(target, input);
  await warm.ready();
  return ({ workers, isFreshEachJob, ...options }) =>
    run(warm, target, {
      max: workers,
      idle: workers,
      load,
      maxJobs: isFreshEachJob ? 1 : undefined,
      ...options.warmfork,
    });
}
