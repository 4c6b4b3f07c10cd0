import { h } from 'preact';
import { renderToString } from 'preact-render-to-string';

const Greeting = ({ name }) => h('p', null, `Hello, ${name}`);

export default () => ({ same: { html: renderToString(h(Greeting, { name: 'Ada' })) } });
