// node examples/cbor/main.js
import { run, template } from 'warmfork';

const warm = template()
  .require('./serializer.js')
  .eval('globalThis.total = (prices) => prices.reduce((a, b) => a + b)');
const pool = run(warm, { global: 'total' }, { serializer: './serializer.js' });

console.log(await pool.call([2n ** 70n, 5n]));
