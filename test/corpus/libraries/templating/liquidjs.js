import { Liquid } from 'liquidjs';

const engine = new Liquid();
const template = engine.parse('{% for name in names %}<li>{{ name | escape }}</li>{% endfor %}');

export default async () => ({ same: { html: await engine.render(template, { names: ['Ada', '<b>'] }) } });
