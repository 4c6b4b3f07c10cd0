import hyperid from 'hyperid';

const nextId = hyperid();

export default () => ({ unique: [nextId()] });
