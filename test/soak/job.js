import { openSync, writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { retire } from 'warmfork/worker';

let runLog;

export function init(path) {
  runLog = openSync(path, 'a');
}

export const answerFor = (number, size) => Buffer.alloc(size, `${number},`);

export function job(number, kind, input) {
  writeSync(runLog, `${number}\n`);
  if (kind === 'throw') throw new RangeError(`job ${number}`);
  if (kind === 'retire') retire();
  if (!input.equals(answerFor(number, input.length))) throw new Error(`job ${number} got another's arguments`);
  return kind === 'wait' || kind === 'abort' ? sleep(1, input) : input;
}
