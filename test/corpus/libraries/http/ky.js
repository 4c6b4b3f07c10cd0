import ky from 'ky';
import { servers } from '../../helpers.js';

export default async () => ({ same: await ky.post(`${servers.httpUrl}/items`, { json: [1] }).json() });
