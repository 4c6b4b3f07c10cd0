// Ends the processes that this run started, each by its id.
import { constants } from 'node:os';
import { startedProcesses } from '../../helpers/processes.js';

/** Kills every descendant but `sparedPid`. Returns their ids. */
export function killStartedProcesses(sparedPid) {
  const pids = startedProcesses().filter((pid) => pid !== sparedPid && pid !== process.pid);
  for (const pid of pids) {
    try {
      process.kill(pid, 'SIGKILL');
    } catch (error) {
      if (error.code !== 'ESRCH') throw error;
    }
  }
  return pids;
}

/** When the runner exits or is interrupted, kills its descendants and then calls `removeFiles`. */
export function cleanUpAtExit(removeFiles) {
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
    process.on(signal, () => process.exit(128 + constants.signals[signal]));
  }
  process.on('exit', () => {
    killStartedProcesses();
    removeFiles();
  });
}
