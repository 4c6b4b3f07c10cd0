import { Pool } from 'undici';
import { servers } from '../../helpers.js';

const pool = new Pool(servers.httpUrl);

export default async () => {
  const { body } = await pool.request({ path: '/orders', method: 'POST', body: 'total=42' });
  return { same: { echo: await body.json() } };
};
