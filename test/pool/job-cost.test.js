import assert from 'node:assert/strict';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { trace } from 'warmfork';
import { testEveryWire, testForked } from '../helpers/harness.js';
import { HOGS } from '../helpers/limits.js';
import { until } from '../helpers/processes.js';

function listenToEnds(kit) {
  const ends = [];
  const listener = (message) => ends.push(message);
  subscribe('warmfork:job:end', listener);
  kit.after(() => unsubscribe('warmfork:job:end', listener));
  return ends;
}

testEveryWire("a job's end gives its own CPU time, and its worker's peak memory", async (kit) => {
  const ends = listenToEnds(kit);
  const pool = kit.run(kit.template(), `${HOGS}#use`, { max: 1 });
  await pool.call('Buffers', { mb: 100, ms: 300 });
  await pool.call('no such way').catch(() => {});
  const [busy, thrown] = await until(() => ends.length === 2 && ends);
  assert.ok(busy.cpuMs >= 300 && thrown.cpuMs < 300, `${busy.cpuMs} and ${thrown.cpuMs} ms`);
  for (const { peakMemoryMb } of ends) assert.ok(peakMemoryMb > 95 && peakMemoryMb < 200, `${peakMemoryMb} MB`);
});

testForked("a trace has the cost, with a child's CPU time and without the template's memory", async (kit) => {
  const path = join(kit.folder(), 'trace.json');
  const recording = trace(path);
  const warm = kit.template().eval('globalThis.data = Buffer.alloc(200 * 2 ** 20, 1)');
  await kit.run(warm, `${HOGS}#use`).call('a child process', { ms: 300 });
  recording.close();
  const { args } = JSON.parse(readFileSync(path, 'utf8')).find(({ ph }) => ph === 'X');
  assert.ok(args.cpuMs >= 300 && args.peakMemoryMb < 100, JSON.stringify(args));
});
