import { setTimeout as sleep } from 'node:timers/promises';
import { template } from 'warmfork';
import { pipeline } from 'warmfork/flow';
import { check, treeMemoryMb } from '../tools.js';

const STAGES = '../workloads/stages.cjs';
const TEXT_LENGTH = 500;
const ITEMS_PER_PAUSE = 16;
const LOOKS = 100;

/** The input is instant, and the reader pauses for a millisecond after every few items. */
export async function measure(contender, { items }) {
  const execArgv = contender === 'pipeline' ? [] : ['--max-semi-space-size=2'];
  function* lines() {
    for (let id = 0; id < items; id++) yield JSON.stringify({ id, text: String(id).padEnd(TEXT_LENGTH, '.') });
  }
  const chain = pipeline(template({ execArgv }).require(STAGES))
    .map(`${STAGES}#parse`)
    .filter(`${STAGES}#isValid`)
    .map(`${STAGES}#measure`);
  const looks = [];
  let count = 0;
  for await (const { id, length } of chain.run(lines())) {
    check(id + length, count++ + TEXT_LENGTH);
    if (count % ITEMS_PER_PAUSE === 0) await sleep(1);
    if (count % (items / LOOKS) === 0) looks.push(treeMemoryMb());
  }
  check(count, items);
  return { earlyPeakMb: Math.max(...looks.slice(0, LOOKS / 10)), laterPeakMb: Math.max(...looks.slice(LOOKS / 10)) };
}
