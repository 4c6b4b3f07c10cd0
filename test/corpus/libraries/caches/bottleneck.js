import Bottleneck from 'bottleneck';
import { fulfils } from '../../helpers.js';

const limiter = new Bottleneck({ reservoir: 2, reservoirRefreshAmount: 2, reservoirRefreshInterval: 250 });

// Three jobs are over the limit, so the last waits for the reservoir to be refilled.
export default async (turn) => {
  const jobs = Array.from({ length: turn === 0 ? 1 : 3 }, () => limiter.schedule(async () => 'done'));
  return { same: { allRan: await fulfils(Promise.all(jobs)) } };
};
