import { transform } from 'sucrase';

export default () => ({ same: { code: transform('let a: number', { transforms: ['typescript'] }).code } });
