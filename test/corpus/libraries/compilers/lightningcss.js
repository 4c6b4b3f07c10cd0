import { transform } from 'lightningcss';

export default () => ({
  same: { css: String(transform({ filename: 'a.css', code: Buffer.from('a { color: #ff0000 }'), minify: true }).code) },
});
