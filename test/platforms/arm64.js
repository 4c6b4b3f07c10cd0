// Runs the fork tests in an emulated arm64 machine. It has a kernel of its own, because a fork depends on what /proc
// says about threads, and an emulator of single programs shows the host's answers there.
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, cpSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { write } from '../helpers/files.js';
import { fromDebianArm64, requirePrograms } from './download.js';
import { FORK_TESTS, testArguments } from './stage.js';

const SUITE = 'trixie';
const PACKAGES = ['nodejs', 'busybox', 'base-files', 'coreutils', 'dash', 'procps', 'util-linux'];
const PASSED = 'All tests on arm64 have passed.';
const LIMIT_MS = 60 * 60_000;

/** Each start of Node takes seconds here, so the same tests are not repeated with the other launchers. The `>` is for Node 20, which runs every test if the pattern matches "<root>". */
const ONLY_FORKED = '--test-name-pattern=(fork]|[^\\]>])$';

const INIT = `#!/bin/sh
export PATH=/usr/bin:/usr/sbin HOME=/root CI=true STRESS_FORKS=12
busybox mkdir -p /proc /sys /dev /tmp
busybox mount -t proc proc /proc
busybox mount -t sysfs sys /sys
busybox mount -t devtmpfs dev /dev
busybox ip link set lo up
cd /warmfork
uname -srm && node --version
node '${testArguments(FORK_TESTS, '--test-concurrency=1', ONLY_FORKED).join("' '")}' </dev/null 2>&1 && echo '${PASSED}'
busybox poweroff -f
`;

/** The whole system goes into an initramfs, so the kernel needs no drivers. */
function packSystem(root, staged, folder) {
  const added = join(folder, 'added');
  cpSync(staged, join(added, 'warmfork'), { recursive: true });
  write(added, 'init', INIT);
  write(added, 'etc/hosts', '127.0.0.1 localhost\n');
  write(added, 'etc/passwd', 'root:x:0:0::/root:/bin/sh\n');
  for (const path of ['init', 'warmfork']) chmodSync(join(added, path), 0o755);
  const image = join(folder, 'initramfs');
  for (const cwd of [root, added])
    execFileSync('sh', ['-c', 'find . | cpio --quiet -o -H newc >> "$0"', image], { cwd });
  return image;
}

async function passesInMachine(root, staged, folder) {
  const boot = join(fromDebianArm64(`arm64-kernel-${SUITE}`, SUITE, ['linux-image-cloud-arm64']), 'boot');
  const kernel = readdirSync(boot).find((name) => name.startsWith('vmlinuz'));
  // Neoverse N1 is the core of Graviton 2. With -icount the machine's clock counts instructions, so that the tests'
  // time limits do not run out merely because emulation is slow.
  const machine =
    '-M virt -cpu neoverse-n1 -smp 2 -icount shift=0,sleep=off -m 6G -nic none -nographic -no-reboot'.split(' ');
  const system = ['-kernel', join(boot, kernel), '-initrd', packSystem(root, staged, folder)];
  const options = { stdio: ['ignore', 'pipe', 'inherit'], timeout: LIMIT_MS };
  const child = spawn('qemu-system-aarch64', [...machine, ...system, '-append', 'loglevel=1 panic=-1'], options);
  let output = '';
  child.stdout.on('data', (chunk) => (output += chunk)).pipe(process.stdout);
  await once(child, 'close');
  return output.includes(PASSED);
}

/** As when Docker runs an image that was built for another CPU. */
function spawnsUnderUserEmulation(root, staged, folder) {
  const node = join(folder, 'node');
  write(folder, 'node', '#!/bin/sh\nexec qemu-aarch64-static -L "$ARM64_ROOT" "$ARM64_ROOT/usr/bin/node" "$@"\n');
  chmodSync(node, 0o755);
  const program = `
    import { run, template } from 'warmfork';
    const pool = run(template({ execPath: process.argv[1] }), { global: 'Number' });
    console.log(await pool.call('7'), JSON.stringify(await pool.ready()));`;
  const options = { cwd: staged, env: { ...process.env, ARM64_ROOT: root }, encoding: 'utf8', timeout: 120_000 };
  const { stdout, stderr } = spawnSync(node, ['--input-type=module', '-e', program, node], options);
  console.log(stdout + stderr);
  return /^7 .*"spawn".*under an emulator/.test(stdout);
}

export async function testOnArm64(staged) {
  requirePrograms({
    mmdebstrap: 'mmdebstrap',
    cpio: 'cpio',
    'qemu-system-aarch64': 'qemu-system-arm',
    'qemu-aarch64-static': 'qemu-user-static',
  });
  const root = fromDebianArm64(`arm64-${SUITE}`, SUITE, PACKAGES);
  const folder = mkdtempSync(join(tmpdir(), 'warmfork-arm64-'));
  try {
    return spawnsUnderUserEmulation(root, staged, folder) && (await passesInMachine(root, staged, folder));
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
