import uglify from 'uglify-js';

export default () => ({
  same: { code: uglify.minify('function add(first, second) { return first + second; }', { module: false }).code },
});
