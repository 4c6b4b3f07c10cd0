import iconv from 'iconv-lite';

export default () => ({ same: { bytes: iconv.encode('こんにちは', 'shift_jis').toString('hex') } });
