import { evaluate } from 'mathjs';

export default () => ({ same: { result: evaluate('det([1, 2; 3, 4])') } });
