import seedrandom from 'seedrandom';

const seeded = seedrandom('level one');
const autoSeeded = seedrandom();

export default () => ({ same: { seeded: seeded() }, unique: [autoSeeded()] });
