import { CookieJar } from 'tough-cookie';
import { servers } from '../../helpers.js';

const jar = new CookieJar();

export default async (turn) => {
  await jar.setCookie(turn === 0 ? 'theme=dark' : 'session=abc; Max-Age=60', servers.httpUrl);
  return { same: { header: await jar.getCookieString(servers.httpUrl) } };
};
