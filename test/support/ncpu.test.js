import assert from 'node:assert/strict';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { dirname, join } from 'node:path';
import { ncpu, ncpuSync } from 'warmfork';
import { usableCpus } from '../../dist/src/support/ncpu.js';
import { recommendMax } from '../../dist/src/cli/machine.js';
import { range, testOnce } from '../helpers/harness.js';
import { write } from '../helpers/files.js';
import { portableLibrary } from '../helpers/program.js';

/** A /proc and /sys for 64 cores with two threads each. */
function machine(kit, files, allowed = '0-127') {
  const root = kit.folder();
  const topology = range(128).map((unit) => [
    `sys/devices/system/cpu/cpu${unit}/topology/thread_siblings_list`,
    `${unit % 64},${(unit % 64) + 64}`,
  ]);
  const all = {
    'proc/self/status': `Cpus_allowed_list:\t${allowed}\n`,
    'sys/devices/system/cpu/online': '0-127',
    ...files,
  };
  for (const [path, text] of [...topology, ...Object.entries(all)]) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), text);
  }
  return usableCpus({ cpus: 64, eus: 128 }, 1, root);
}

const V2 = {
  'proc/self/cgroup': '0::/pod/app\n',
  'proc/self/mountinfo': '30 23 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw\n',
};

testOnce('cores and execution units are told apart, after affinity', (kit) => {
  assert.deepEqual(machine(kit, {}), { cpus: 64, eus: 128 });
  assert.deepEqual(machine(kit, {}, '0-1,64'), { cpus: 2, eus: 3 });
  assert.deepEqual(machine(kit, {}, '0-1023'), { cpus: 64, eus: 128 });
});

testOnce('a quota of 1.5 CPUs on 64 cores counts as 2', (kit) => {
  assert.deepEqual(machine(kit, { ...V2, 'sys/fs/cgroup/pod/app/cpu.max': '150000 100000' }), { cpus: 2, eus: 2 });
});

testOnce('the tightest quota up the hierarchy holds', (kit) => {
  const quotas = { 'sys/fs/cgroup/pod/app/cpu.max': 'max 100000', 'sys/fs/cgroup/pod/cpu.max': '300000 100000' };
  assert.deepEqual(machine(kit, { ...V2, ...quotas }), { cpus: 3, eus: 3 });
});

testOnce("a v1 quota holds, also where a container's group is mounted as the top", (kit) => {
  const files = (quota) => ({
    'proc/self/cgroup': '5:cpuset:/other\n4:cpu,cpuacct:/docker/abc\n',
    'proc/self/mountinfo': '40 30 0:30 /docker/abc /sys/fs/cgroup/cpu,cpuacct ro - cgroup cgroup rw,cpu,cpuacct\n',
    'sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us': quota,
    'sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us': '100000',
  });
  assert.deepEqual(machine(kit, files('50000')), { cpus: 1, eus: 1 });
  assert.deepEqual(machine(kit, files('-1')), { cpus: 64, eus: 128 });
});

testOnce("without /proc the machine's own figures stand, and without those the fallback", (kit) => {
  assert.deepEqual(usableCpus({ cpus: 8, eus: 16 }, 3, kit.folder()), { cpus: 8, eus: 16 });
  assert.deepEqual(usableCpus({}, 3, kit.folder()), { cpus: 3, eus: 3 });
  assert.throws(() => ncpuSync(0), { code: 'ERR_INVALID_OPTION' });
});

testOnce('ncpu and ncpuSync agree on this machine', async () => {
  const count = await ncpu();
  assert.deepEqual(count, ncpuSync());
  assert.ok(count.cpus >= 1 && count.cpus <= count.eus && count.eus <= availableParallelism() + 1);
});

testOnce('under taskset with one CPU there is one', async (kit) => {
  const [, first] = /Cpus_allowed_list:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'));
  const source = `console.log(JSON.stringify(await (await import('${import.meta.resolve('warmfork')}')).ncpu(9)));`;
  assert.deepEqual(await kit.program(source, { wrapper: ['taskset', '-c', first] }).report(), { cpus: 1, eus: 1 });
});

testOnce('where Linux gives the answer, ncpu does not load systeminformation', async (kit) => {
  const folder = kit.folder();
  const library = portableLibrary(folder);
  write(folder, 'node_modules/systeminformation/package.json', '{ "exports": { "./cpu": "./cpu.js" } }');
  write(folder, 'node_modules/systeminformation/cpu.js', 'process.exit(7)');
  const source = `console.log(JSON.stringify(await (await import('${library}')).ncpu()));`;
  assert.deepEqual(await kit.program(source, { library }).report(), ncpuSync());
});

testOnce('the recommended `max` is the cores, unless that many workers do not fit in four fifths of the memory', () => {
  assert.deepEqual(recommendMax(8, 10_000, 100), { max: 8, fitInMemory: 80 });
  assert.deepEqual(recommendMax(8, 1000, 250), { max: 3, fitInMemory: 3 });
  assert.deepEqual(recommendMax(8, 100, 250), { max: 1, fitInMemory: 0 });
});
