import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startRedis } from '../test/helpers/redis.js';

/** With its append-only file, as the docs advise. It ends with the scenario's process group. */
export function benchRedis() {
  const folder = mkdtempSync(join(tmpdir(), 'warmfork-bench-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  return startRedis(folder, (port) => ['--port', port, '--appendonly', 'yes', '--auto-aof-rewrite-percentage', '0']);
}
