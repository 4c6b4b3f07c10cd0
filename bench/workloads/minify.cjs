const { createHash } = require('node:crypto');
const { readFileSync } = require('node:fs');
const { minify_sync: minify } = require('terser');

exports.job = (path) =>
  createHash('sha1')
    .update(minify(readFileSync(path, 'utf8')).code)
    .digest('hex');
