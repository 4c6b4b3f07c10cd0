import katex from 'katex';

export default () => ({ same: { html: katex.renderToString('x^2') } });
