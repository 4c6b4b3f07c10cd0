// A command whose link is frozen would not end when its stdin closes. ssh also closes a lifeline that it inherits.
import { Socket } from 'node:net';
import { loadAddon } from '../../../worker-runtime/shared/system/addon.js';
import { killGroup } from '../../../worker-runtime/shared/system/process-group.js';

const tiedGroups = new Set<number>();

function killTiedGroups(): void {
  for (const group of tiedGroups) killGroup(group);
}

/** Both ends stay here, and both are armed: whichever closes first sets off the other, however this process ends. */
function armBothEnds(group: number): Socket[] {
  const { addon } = loadAddon();
  try {
    const ends = addon?.socketPair() ?? [];
    for (const end of ends) addon!.armLifeline(end, group);
    return ends.map((fd) => new Socket({ fd, readable: false }).unref());
  } catch {
    return [];
  }
}

/** Has a process group killed when this process ends. Without the addon, a fatal signal escapes. Returns the undoing. */
export function killWithParent(group: number): () => void {
  const ends = armBothEnds(group);
  if (tiedGroups.add(group).size === 1) process.on('exit', killTiedGroups);
  return () => {
    for (const end of ends) end.destroy();
    tiedGroups.delete(group);
    if (tiedGroups.size === 0) process.off('exit', killTiedGroups);
  };
}
