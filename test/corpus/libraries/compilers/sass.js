import { compileString } from 'sass';

// Ids count up from a random start in small random steps, so a shared start shows reliably only among many ids.
const MANY_IDS = '@use "sass:string"; a { @for $n from 1 through 200 { animation-name: string.unique-id() } }';

export default () => ({
  same: { css: compileString('$gap: 4px; a { b { margin: $gap * 2 } }').css },
  unique: compileString(MANY_IDS).css.match(/\bu\w+/g),
});
