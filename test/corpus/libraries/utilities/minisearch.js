import MiniSearch from 'minisearch';

const index = new MiniSearch({ fields: ['text'] });
index.add({ id: 1, text: 'a warm fork' });

export default () => ({ same: { ids: index.search('fork').map(({ id }) => id) } });
