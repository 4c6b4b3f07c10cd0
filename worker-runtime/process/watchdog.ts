// Without the addon the kernel cannot be asked to end this process along with the parent, and a busy main thread
// would never notice that the parent has gone. So a thread waits on the lifeline.
import { HAS_PROCESS_GROUPS } from '../shared/system/process-group.js';

const SOURCE = `
  const { Socket } = process.getBuiltinModule('node:net');
  const fd = process.getBuiltinModule('node:worker_threads').workerData;
  const end = () => process.kill(-process.pid, 'SIGKILL');
  new Socket({ fd, readable: true, writable: false }).on('error', end).on('close', end).resume();
`;

export function startWatchdog(lifeline: number): void {
  // On Windows libuv keeps children in a job object, which ends them with the parent.
  if (!HAS_PROCESS_GROUPS) return;
  const { Worker } = process.getBuiltinModule('node:worker_threads');
  // The user's preloads and output have no business in this thread.
  new Worker(SOURCE, { eval: true, workerData: lifeline, execArgv: [], env: {}, stdout: true, stderr: true }).unref();
}
