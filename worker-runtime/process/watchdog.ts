// Without the addon, the kernel cannot be asked to kill this process when the parent dies, and a busy main thread would
// never notice. So a separate thread watches the lifeline, and kills the process group when it closes.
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
  // The thread must not run the user's preloads or share the process's stdout and stderr.
  new Worker(SOURCE, { eval: true, workerData: lifeline, execArgv: [], env: {}, stdout: true, stderr: true }).unref();
}
