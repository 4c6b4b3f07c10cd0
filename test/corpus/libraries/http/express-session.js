import session from 'express-session';
import express from 'express';
import { requestOnce } from '../../helpers.js';

const app = express()
  .use(session({ secret: 'a secret for this test', resave: false, saveUninitialized: true }))
  .get('/', (request, response) => response.send(request.sessionID));

export default async () => {
  const { status, body } = await requestOnce(app, '/');
  return { same: { status }, unique: [body] };
};
