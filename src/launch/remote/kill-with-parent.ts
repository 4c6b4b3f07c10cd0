// Kills a link's command when the parent ends. Closing its stdin is not enough if the connection is frozen, and an
// inherited lifeline does not work because ssh closes the extra descriptors that it inherits.
import { Socket } from 'node:net';
import { loadAddon } from '../../../worker-runtime/shared/system/addon.js';
import { killGroup } from '../../../worker-runtime/shared/system/process-group.js';

const groupsToKill = new Set<number>();

function killGroups(): void {
  for (const group of groupsToKill) killGroup(group);
}

/**
 * Creates a socket pair and keeps both ends in this process, each set to kill the group when the other end closes. The
 * kernel closes both when this process exits, in whatever way, and that kills the group.
 */
function armBothEnds(group: number): Socket[] {
  const { addon } = loadAddon();
  if (!addon) return [];
  try {
    const ends = addon.socketPair();
    for (const end of ends) addon.armLifeline(end, group);
    return ends.map((fd) => new Socket({ fd, readable: false }).unref());
  } catch {
    return [];
  }
}

/**
 * Kills the process group when this process exits. Returns a function that cancels the kill. Without the addon, the
 * group survives if this process is killed by a signal.
 */
export function killWithParent(group: number): () => void {
  const ends = armBothEnds(group);
  if (groupsToKill.add(group).size === 1) process.on('exit', killGroups);
  return () => {
    for (const end of ends) end.destroy();
    groupsToKill.delete(group);
    if (groupsToKill.size === 0) process.off('exit', killGroups);
  };
}
