// A window is an ArrayBuffer over which a shared file can be mapped. Windows are reused: each new one would push V8
// toward a full garbage collection, and detaching one would slow down every typed array in the process.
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
