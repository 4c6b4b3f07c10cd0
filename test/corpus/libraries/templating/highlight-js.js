import hljs from 'highlight.js';

export default () => ({ same: { html: hljs.highlight('const total = 42;', { language: 'javascript' }).value } });
