import { createConsola } from 'consola';
import { eventually } from '../../helpers.js';

const lines = [];
const log = createConsola({ level: 3, throttle: 50, reporters: [{ log: ({ args }) => lines.push(args.join(' ')) }] });

// Repeats are held back, and a timer reports them.
export default async (turn) => {
  for (let count = 0; count < 20; count++) log.info(`turn ${turn}`);
  return { same: { reportsRepeats: await eventually(() => lines.at(-1).startsWith(`turn ${turn} (repeated`)) } };
};
