import nock from 'nock';
import { servers } from '../../helpers.js';

nock.disableNetConnect();
nock(servers.httpUrl).persist().get('/orders').delay(5).reply(200, { total: 42 });

export default async () => {
  const response = await fetch(`${servers.httpUrl}/orders`);
  return { same: { isMocked: (await response.json()).total === 42 } };
};
