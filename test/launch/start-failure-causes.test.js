// Starts that fail for a reason outside Node.
import assert from 'node:assert/strict';
import { chmodSync, chownSync, copyFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describeProcessLimit } from '../../dist/src/process/process-limits.js';
import { testEveryLauncher, testForked, testOnce } from '../helpers/harness.js';
import { portableLibrary } from '../helpers/program.js';
import { bodyOf } from '../helpers/source.js';

const needsRoot = { skip: process.getuid() !== 0 && 'only root can run a program as another user' };
/** A user that has no other process, so that the count of its threads is known. */
const USER = 40_000 + (process.pid % 20_000);

function runAsUser(kit, source, folder = kit.folder()) {
  const options = { folder, library: portableLibrary(folder), cwd: '/', uid: USER, gid: USER };
  return kit.program(source, options).report();
}

testEveryLauncher(
  'a start that fails under `ulimit -u` names that limit, whichever thread was refused',
  async (kit) => {
    const source = bodyOf(
      async ({ launch, template }) => {
        const { execFileSync } = process.getBuiltinModule('node:child_process');
        const { readdirSync } = process.getBuiltinModule('node:fs');
        const threadCount = () => readdirSync('/proc/self/task').length;
        const messages = [];
        // The lowest limit comes last, since it leaves no room for prlimit. Node hangs, aborts, or is not created.
        for (const room of [2, 1, 0]) {
          execFileSync('prlimit', ['--pid', process.pid, '--nproc=' + (threadCount() + room) + ':']);
          const warm = template({ launch, cwd: '/', readyTimeoutMs: 500 });
          messages.push(await warm.ready().catch((error) => error.message));
          await warm.close();
        }
        console.log(JSON.stringify(messages));
      },
      { launch: kit.launch },
    );
    for (const message of await runAsUser(kit, source)) {
      assert.match(message, /`ulimit -u` .* allows this user \d+ processes and threads.* raise the limit/);
      assert.doesNotMatch(message, /heap/);
    }
  },
  needsRoot,
);

testForked(
  'a forked worker that cannot start its threads is killed at its deadline, and the program ends',
  async (kit) => {
    const source = bodyOf(async ({ run, template }) => {
      const { execFileSync } = process.getBuiltinModule('node:child_process');
      const { readdirSync } = process.getBuiltinModule('node:fs');
      const warm = template({ launch: 'fork', cwd: '/', readyTimeoutMs: 3000 }).eval('globalThis.job = () => 1');
      const { pid } = await warm.ready();
      const first = run(warm, { global: 'job' }, { max: 1, idle: 1 });
      await first.call();
      const tasks = (of) => readdirSync('/proc/' + of + '/task').length;
      const count = tasks('self') + tasks(pid) + tasks(first.stats().workers[0].pid);
      // Room for a child and its timer thread, but not for V8's helper.
      execFileSync('prlimit', ['--pid', pid, '--nproc=' + (count + 2)]);
      const pools = [1, 2].map(() => run(warm, { global: 'job' }, { max: 1, onError() {} }));
      const outcomes = await Promise.all(pools.map((pool) => pool.call().catch((error) => error.code)));
      await Promise.all([first, ...pools].map((pool) => pool.close()));
      console.log(JSON.stringify(outcomes));
    });
    const folder = kit.folder();
    const program = kit.program(source, { folder, library: portableLibrary(folder), cwd: '/', uid: USER, gid: USER });
    assert.ok((await program.report()).includes('ERR_WORKER_START'));
    assert.equal((await program.closed).code, 0);
  },
  needsRoot,
);

testOnce("a cgroup's limit on processes is named when it is reached, also if it is an ancestor's", (kit) => {
  const root = kit.folder();
  const write = (path, text) => {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), `${text}\n`);
  };
  write('proc/self/cgroup', '0::/slice/service');
  write('proc/self/mountinfo', '30 23 0:26 / /sys/fs/cgroup rw - cgroup2 cgroup2 rw');
  write('sys/fs/cgroup/slice/service/pids.max', 'max');
  write('sys/fs/cgroup/slice/service/pids.current', 10);
  write('sys/fs/cgroup/slice/pids.max', 100);
  write('sys/fs/cgroup/slice/pids.current', 10);
  assert.equal(describeProcessLimit(root), undefined);
  write('sys/fs/cgroup/slice/pids.current', 97);
  assert.match(describeProcessLimit(root), /pids\.max .* allows 100 processes and threads, and 97 are in use/);
});

testForked(
  'a setuid Node is named as the reason why a template cannot be forked',
  async (kit) => {
    const folder = kit.folder();
    const execPath = join(folder, 'node');
    copyFileSync(process.execPath, execPath);
    // It belongs to another user without privileges, and only the test's user may run it.
    chownSync(execPath, USER + 1, USER);
    chmodSync(execPath, 0o4550);
    const source = bodyOf(
      async ({ execPath, template }) => {
        const options = { cwd: '/', execPath };
        const { code, message } = await template({ ...options, launch: 'fork' })
          .ready()
          .catch((error) => error);
        const { launch, reason } = await template({ ...options, launch: 'auto' }).ready();
        console.log(JSON.stringify({ code, message, launch, reason }));
      },
      { execPath },
    );
    const { code, message, launch, reason } = await runAsUser(kit, source, folder);
    assert.deepEqual([code, launch], ['ERR_FORK_UNSAFE', 'spawn']);
    for (const text of [message, reason]) assert.ok(text.includes(`${execPath} runs setuid`), text);
  },
  process.config.variables.node_shared ? { skip: 'a setuid copy of this Node cannot find its libraries' } : needsRoot,
);
