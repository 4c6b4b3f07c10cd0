import got from 'got';
import { servers } from '../../helpers.js';

const api = got.extend({ prefixUrl: servers.httpUrl, timeout: { request: 5000 } });

export default async () => ({ same: { echo: await api.post('orders', { json: { total: 42 } }).json() } });
