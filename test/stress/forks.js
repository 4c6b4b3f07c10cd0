import { run, template } from 'warmfork';

/** Forks a worker for every job. A hang shows as a timeout, in the job or in the worker's exit. */
export async function stressForks({ forks, perTemplate, onProgress }) {
  const pids = [];
  const failures = [];
  const onError = (error) => failures.push(error.message);
  for (let begun = 0; begun < forks; begun += perTemplate) {
    const warm = template({ launch: 'fork' }).warm('./churn.js#keepChurning');
    const options = { max: 2, load: 1, start: 0, timeoutMs: 30_000, graceMs: 30_000, onError };
    const pool = run(warm, './churn.js#exercise', options);
    const jobs = Array.from({ length: Math.min(perTemplate, forks - begun) }, () => pool.call().catch(onError));
    const results = (await Promise.all(jobs)).filter((result) => result.pid);
    pids.push(...new Set(results.map(({ pid }) => pid)));
    failures.push(...results.filter(({ isRight }) => !isRight).map(({ pid }) => `pid ${pid} computed a wrong result`));
    await Promise.all([pool.close(), warm.close()]);
    onProgress?.(pids.length, failures.length);
  }
  return { forks: pids.length, failures };
}
