import fetch from 'node-fetch';
import { servers } from '../../helpers.js';

export default async () => {
  const response = await fetch(`${servers.httpUrl}/orders`, { method: 'POST', body: 'total=42' });
  return { same: { echo: await response.json() } };
};
