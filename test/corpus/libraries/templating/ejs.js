import ejs from 'ejs';

const render = ejs.compile('<% for (const name of names) { %><li><%= name %></li><% } %>');

export default () => ({ same: { html: render({ names: ['Ada', '<b>'] }) } });
