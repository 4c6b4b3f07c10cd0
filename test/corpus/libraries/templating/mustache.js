import Mustache from 'mustache';

export default () => ({
  same: { html: Mustache.render('{{#names}}<li>{{.}}</li>{{/names}}', { names: ['Ada', '<b>'] }) },
});
