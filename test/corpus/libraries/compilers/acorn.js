import { parse } from 'acorn';

export default () => ({ same: { tree: JSON.stringify(parse('const total = 6 * 7;', { ecmaVersion: 'latest' })) } });
