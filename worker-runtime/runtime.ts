// The program of every local template and spawned worker. One part runs before the user's preloads, and one after.
import { reportEndings } from './ending.js';
import { inheritedEnds, type Ends } from './ends.js';
import { startRecording } from './fork/recording/recording.js';
import { builtinModules } from './internals.js';
import { Session } from './session.js';
import type { Purpose } from './start-node.js';
import { holdBackTsxThread } from './typescript/tsx.js';

let ends: Ends;

export function beforePreloads(): void {
  builtinModules();
  const [purpose, ...endNames] = process.argv.splice(2) as [Purpose, ...string[]];
  ends = inheritedEnds(endNames);
  if (purpose === 'fork-under-tsx') holdBackTsxThread();
  if (purpose !== 'spawn') startRecording();
}

export function start(): void {
  reportEndings();
  Session.open(ends);
}
