import randomstring from 'randomstring';

export default () => ({ unique: [randomstring.generate(), randomstring.generate({ length: 24, charset: 'hex' })] });
