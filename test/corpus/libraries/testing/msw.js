import { http, HttpResponse } from 'msw';
import { setupServer } from 'msw/node';
import { servers } from '../../helpers.js';

const url = `${servers.httpUrl}/mocked`;
setupServer(http.get(url, ({ requestId }) => HttpResponse.json({ requestId }))).listen();

export default async () => ({ unique: [(await (await fetch(url)).json()).requestId] });
