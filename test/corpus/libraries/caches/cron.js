import { CronJob } from 'cron';
import { eventually } from '../../helpers.js';

let ticks = 0;
CronJob.from({
  cronTime: '* * * * * *',
  onTick: () => {
    ticks++;
  },
  start: true,
});

export default async (turn) => {
  const before = ticks;
  return { same: { ticks: turn === 0 || (await eventually(() => ticks > before, 3000)) } };
};
