import { customAlphabet, nanoid } from 'nanoid';

const orderId = customAlphabet('0123456789abcdef', 24);

export default () => ({ unique: [nanoid(), orderId()] });
