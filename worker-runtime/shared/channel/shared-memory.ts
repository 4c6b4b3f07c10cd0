// A window is an ArrayBuffer whose pages can be swapped for those of a shared file. Windows are reused: V8 would count
// each new one toward a full collection, and detaching one would slow every typed array in the process down.
import type { Addon } from '../system/addon.js';
import { RING_BYTES } from './ring.js';

export const SHARED_BYTES = 2 * RING_BYTES;

const blankWindows: ArrayBuffer[] = [];

export function openWindow(addon: Addon, file: number): ArrayBuffer {
  const window = blankWindows.pop() ?? addon.createWindow(SHARED_BYTES);
  addon.showInWindow(window, file);
  return window;
}

export function closeWindow(addon: Addon, window: ArrayBuffer): void {
  addon.showInWindow(window, -1);
  blankWindows.push(window);
}
