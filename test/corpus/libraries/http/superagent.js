import superagent from 'superagent';
import { servers } from '../../helpers.js';

export default async () => ({
  same: { echo: (await superagent.post(`${servers.httpUrl}/orders`).timeout(5000).send({ total: 42 })).body },
});
