import { fileURLToPath } from 'node:url';
import { prepare } from '../contenders/index.js';
import { check, timeMs } from '../tools.js';

const path = fileURLToPath(new URL('../workloads/nothing.cjs', import.meta.url));

/** From before the library's import to the first result. */
export async function measure(contender) {
  const firstResult = async () =>
    check(await (await prepare(contender, { path, warmUpInputs: [], isTimed: true }))({ workers: 1 }).call(1), 1);
  return { coldMs: await timeMs(firstResult) };
}
