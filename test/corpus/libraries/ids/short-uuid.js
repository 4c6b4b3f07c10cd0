import { generate } from 'short-uuid';

export default () => ({ unique: [generate()] });
