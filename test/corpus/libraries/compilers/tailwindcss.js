import { compile } from 'tailwindcss';

const compiler = await compile('@tailwind utilities;');

export default () => ({ same: { css: compiler.build(['flex']) } });
