// The baseline: one bare child_process.fork, with no pool around it.
import { fork } from 'node:child_process';
import { once } from 'node:events';

export function prepare() {
  return () => {
    const child = fork(new URL('child-process-worker.cjs', import.meta.url));
    return {
      call: (input) => (child.send([input]), once(child, 'message').then(([[output]]) => output)),
      close: () => (child.kill(), once(child, 'exit')),
    };
  };
}
