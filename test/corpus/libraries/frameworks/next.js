import { NextRequest, NextResponse } from 'next/server.js';
import nextServer from 'next/dist/server/next-server.js';

export default async () => {
  const request = new NextRequest('http://localhost/items?page=2', { headers: { cookie: 'user=ada' } });
  const response = NextResponse.json({ page: request.nextUrl.searchParams.get('page') });
  response.cookies.set('seen', request.cookies.get('user').value);
  return {
    same: { server: nextServer.default.name, body: await response.text(), cookie: response.headers.get('set-cookie') },
  };
};
