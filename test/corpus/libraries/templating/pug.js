import pug from 'pug';

const render = pug.compile('ul\n  each name in names\n    li= name');

export default () => ({ same: { html: render({ names: ['Ada', '<b>'] }) } });
