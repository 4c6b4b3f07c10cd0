import { parse, serialize } from 'parse5';

export default () => ({ same: { html: serialize(parse('<p>one<p>two')) } });
