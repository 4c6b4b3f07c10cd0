import { H3 } from 'h3';

const app = new H3().get('/users/:id', (event) => event.context.params);

export default async () => ({ same: { body: await (await app.request('/users/7')).text() } });
