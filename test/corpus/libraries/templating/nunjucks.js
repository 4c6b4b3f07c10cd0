import nunjucks from 'nunjucks';

const template = nunjucks.compile('{% for name in names %}<li>{{ name | upper }}</li>{% endfor %}');

export default () => ({ same: { html: template.render({ names: ['Ada', '<b>'] }) } });
