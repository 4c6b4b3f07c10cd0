import { constants } from 'node:buffer';
import { WarmforkError } from '../errors.js';
import { ownArena } from './arena.js';

/**
 * Makes a zero-filled Buffer whose memory is shared. The Buffer and any view of it are sent to workers and back by
 * reference, so every process sees the others' writes. The memory is freed when no process refers to it any more.
 */
export function sharedBuffer(byteLength: number): Buffer {
  if (!Number.isInteger(byteLength) || byteLength < 0 || byteLength > constants.MAX_LENGTH) {
    const given = typeof byteLength === 'number' ? byteLength : `a value of type ${typeof byteLength}`;
    const message = `sharedBuffer() takes a whole number of bytes from 0 to ${constants.MAX_LENGTH}, not ${given}.`;
    throw new WarmforkError('ERR_INVALID_OPTION', message);
  }
  return Buffer.from(ownArena().create(byteLength));
}
