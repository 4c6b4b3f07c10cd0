import Chance from 'chance';

const chance = new Chance();

export default () => ({ unique: [chance.guid(), chance.hash()] });
