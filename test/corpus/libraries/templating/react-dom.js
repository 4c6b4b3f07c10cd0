import { PassThrough } from 'node:stream';
import { text } from 'node:stream/consumers';
import { renderToPipeableStream, renderToString } from 'react-dom/server';
import { createElement, useId } from 'react';

const Greeting = ({ name }) => createElement('p', { id: useId() }, `Hello, ${name}`);

export default async () => {
  const page = createElement(Greeting, { name: 'Ada' });
  return {
    same: { html: renderToString(page), streamed: await text(renderToPipeableStream(page).pipe(new PassThrough())) },
  };
};
