import Turndown from 'turndown';

const turndown = new Turndown();

export default () => ({ same: { markdown: turndown.turndown('<h1>Title</h1>') } });
