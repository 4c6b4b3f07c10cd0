// Work that keeps V8's helper threads busy: optimising compiles, concurrent marking and sweeping, WebAssembly.
import { randomBytes } from 'node:crypto';
import { stat } from 'node:fs/promises';
import { retire } from 'warmfork/worker';

const ANSWER_WASM = Buffer.from('0061736d010000000105016000017f03020100070501016600000a06010400412a0b', 'hex');
const kept = [];

function compileAndAllocate(objectCount) {
  const salt = randomBytes(3).readUIntLE(0, 3);
  const hot = Function('n', `let sum = 0; for (let i = 0; i < n; i++) sum = (sum + ${salt}) % 1e9; return sum`);
  if (kept.push(Array.from({ length: objectCount }, (_, index) => ({ index, text: `t${index}` }))) > 12) kept.shift();
  return hot(200_000) === (salt * 200_000) % 1e9;
}

/** The template goes on like this between forks, so that every fork comes just after such work. */
export function keepChurning() {
  for (let round = 0; round < 12; round++) compileAndAllocate(20_000);
  setInterval(() => compileAndAllocate(20_000), 15);
}

/** Uses every kind of thread, and ends the worker. */
export async function exercise() {
  retire();
  const [{ instance }] = await Promise.all([WebAssembly.instantiate(ANSWER_WASM), stat('/')]);
  const isIntact = kept.every((objects) => objects[777].text === 't777');
  return { pid: process.pid, isRight: isIntact && instance.exports.f() === 42 && compileAndAllocate(20_000) };
}
