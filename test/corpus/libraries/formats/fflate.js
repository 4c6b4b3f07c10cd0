import { deflateSync, strToU8 } from 'fflate';

export default () => ({ same: { bytes: [...deflateSync(strToU8('aaaaaaaaaaaaaaaa'))] } });
