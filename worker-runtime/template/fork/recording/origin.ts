import type { Culprit } from '../../../shared/protocol/bodies.js';
import { currentFrames, type Frame } from './call-stack.js';

/** Who did something: the calls that led to it, and the step that was running. */
export interface Origin {
  frames: Frame[];
  culprit: Culprit;
}

let culprit: Culprit = 'preload';

export function setCulprit(running: Culprit): void {
  culprit = running;
}

export const currentCulprit = (): Culprit => culprit;

export const currentOrigin = (): Origin => ({ frames: currentFrames(), culprit });
