import { dump, load } from 'js-yaml';

export default () => ({ same: { text: dump(load('order: { total: 42, tags: [a, b] }')) } });
