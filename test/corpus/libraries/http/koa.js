import Koa from 'koa';
import { requestOnce } from '../../helpers.js';

const app = new Koa().use((context) => {
  context.body = { path: context.path };
});

export default async () => {
  const { status, body } = await requestOnce(app.callback(), '/users/7');
  return { same: { status, body } };
};
