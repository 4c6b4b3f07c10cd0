import { deflate } from 'pako';

export default () => ({ same: { bytes: [...deflate('aaaaaaaaaaaaaaaa')] } });
