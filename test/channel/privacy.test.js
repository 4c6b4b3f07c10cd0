import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { testEveryLauncher } from '../helpers/harness.js';

testEveryLauncher('a channel has no address by which another user could reach it', async (kit) => {
  const warm = kit.template();
  const worker = await kit.run(warm, './jobs.js#pid').call();
  const sockets = [process.pid, worker, (await warm.ready()).pid]
    .flatMap((pid) =>
      readdirSync(`/proc/${pid}/fd`)
        .filter((fd) => fd > 2)
        .map((fd) => `/proc/${pid}/fd/${fd}`),
    )
    .flatMap((path) => (existsSync(path) && /^socket:\[(\d+)/.exec(readlinkSync(path))?.[1]) || []);
  // A Unix socket's row has seven columns, and an eighth if it has an address.
  const rows = readFileSync('/proc/net/unix', 'utf8')
    .split('\n')
    .map((row) => row.split(/ +/));
  assert.ok(sockets.length >= 6);
  assert.deepEqual(
    sockets.map((inode) => rows.find((row) => row[6] === inode)?.length),
    sockets.map(() => 7),
  );
});
