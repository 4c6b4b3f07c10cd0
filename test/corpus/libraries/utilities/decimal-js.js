import Decimal from 'decimal.js';

export default () => ({ same: { sum: new Decimal(0.1).plus(0.2).toString() } });
