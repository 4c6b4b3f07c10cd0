import Keyv from 'keyv';
import { eventually } from '../../helpers.js';

const store = new Keyv();

export default async (turn) => {
  if (turn === 0) await store.set('settings', { depth: 3 });
  await store.set('token', 'abc', 20);
  return {
    same: {
      settings: await store.get('settings'),
      expires: await eventually(async () => (await store.get('token')) === undefined),
    },
  };
};
