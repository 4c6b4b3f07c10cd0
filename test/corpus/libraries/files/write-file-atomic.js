import { basename } from 'node:path';
import writeFileAtomic from 'write-file-atomic';
import { readIfPresent, sharedPath } from '../../helpers.js';

const path = sharedPath('state.txt');

// Two workers that chose the same temporary file could corrupt each other's writes.
export default async (turn) => {
  let temporary;
  await writeFileAtomic(path, `turn ${turn}`, { tmpfileCreated: (name) => (temporary = name) });
  return { same: { isWritten: readIfPresent(path) === `turn ${turn}` }, unique: [basename(temporary)] };
};
