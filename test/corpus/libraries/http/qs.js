import qs from 'qs';

export default () => ({ same: { query: qs.parse(qs.stringify({ filter: { tags: ['a', 'b'] } })) } });
