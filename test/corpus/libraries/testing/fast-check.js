import fc from 'fast-check';

const commutes = fc.property(fc.integer(), fc.integer(), (a, b) => a + b === b + a);

export default () => ({ same: { holds: !fc.check(commutes).failed }, unique: [fc.sample(fc.uuid(), 10).join()] });
