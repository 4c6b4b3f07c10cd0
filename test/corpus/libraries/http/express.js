import express from 'express';
import { requestOnce } from '../../helpers.js';

const app = express().get('/users/:id', (request, response) => response.json(request.params));

export default async () => {
  const { status, body, headers } = await requestOnce(app, '/users/7');
  return { same: { status, body, etag: headers.etag } };
};
