import { parse, stringify } from 'yaml';

export default () => ({ same: { text: stringify(parse('a: [1, 2]')) } });
