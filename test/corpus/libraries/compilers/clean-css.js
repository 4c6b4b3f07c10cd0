import CleanCSS from 'clean-css';

const minifier = new CleanCSS({ level: 2 });

export default () => ({ same: { css: minifier.minify('a { color: #ff0000 } a { margin: 0px }').styles } });
