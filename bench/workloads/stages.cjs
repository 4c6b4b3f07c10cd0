const { pbkdf2Sync } = require('node:crypto');
const { brotliCompressSync } = require('node:zlib');

exports.parse = (line) => JSON.parse(line);
exports.isValid = ({ id, text }) => text.startsWith(String(id));
exports.measure = ({ id, text }) => ({ id, length: text.length });

exports.compress = (bytes) => brotliCompressSync(bytes);
exports.seal = (bytes) => pbkdf2Sync(bytes, 'salt', 50_000, 16, 'sha256').toString('hex');
exports.doAll = (pieces) => pieces.map((piece) => exports.seal(exports.compress(piece)));
