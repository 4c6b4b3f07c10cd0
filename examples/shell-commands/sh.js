import { execFile } from 'node:child_process';
import { promisify } from 'node:util';

export async function sh(script, ...args) {
  return (await promisify(execFile)('sh', ['-c', script, 'sh', ...args])).stdout;
}
