import Handlebars from 'handlebars';

Handlebars.registerHelper('loud', (text) => text.toUpperCase());
const render = Handlebars.compile('{{#each names}}<li>{{loud this}}</li>{{/each}}');

export default () => ({ same: { html: render({ names: ['Ada', '<b>'] }) } });
