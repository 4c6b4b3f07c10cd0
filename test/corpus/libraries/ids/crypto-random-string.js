import randomString from 'crypto-random-string';

export default () => ({ unique: [randomString({ length: 24 }), randomString({ length: 24, type: 'url-safe' })] });
