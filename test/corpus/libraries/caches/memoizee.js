import memoize from 'memoizee';
import { eventually } from '../../helpers.js';

let loads = 0;
const loadSettings = memoize(() => ++loads, { maxAge: 300 });

export default async (turn) => {
  const first = loadSettings();
  // The warm step does not wait, so its entry's timer is still pending at the fork.
  if (turn === 0) return {};
  return { same: { expires: await eventually(() => loadSettings() > first) } };
};
