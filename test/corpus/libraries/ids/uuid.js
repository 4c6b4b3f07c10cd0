import { v1, v4, v7 } from 'uuid';

export default () => ({ unique: [v1().slice(-17), v4(), v4({}), v7().slice(-12)] });
