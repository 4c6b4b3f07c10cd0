import cron from 'node-cron';
import { eventually } from '../../helpers.js';

let ticks = 0;
cron.schedule('* * * * * *', () => ticks++);

export default async (turn) => {
  const before = ticks;
  return { same: { ticks: turn === 0 || (await eventually(() => ticks > before, 3000)) } };
};
