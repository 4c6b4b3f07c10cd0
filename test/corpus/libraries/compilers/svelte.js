import { compile } from 'svelte/compiler';

export default () => ({ same: { code: compile('<p>{1 + 1}</p>', { generate: 'server' }).js.code } });
