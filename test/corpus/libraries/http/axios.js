import axios from 'axios';
import { servers } from '../../helpers.js';

const api = axios.create({ baseURL: servers.httpUrl, timeout: 5000 });

export default async () => ({ same: { echo: (await api.post('/orders', { total: 42 })).data } });
