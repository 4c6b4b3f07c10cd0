import Fuse from 'fuse.js';

const fuse = new Fuse(['apple', 'pear']);

export default () => ({ same: { found: fuse.search('aple').map(({ item }) => item) } });
