// The program of every local template and spawned worker. One part runs before the user's preloads, and one after.
import { ownContext } from './context.js';
import { reportEndings } from './ending.js';
import { inheritedEnds, type Ends } from './ends.js';
import { startRecording } from './fork/recording/recording.js';
import { builtinModules } from './internals.js';
import { connect, send } from './link.js';
import { Message, type Creator } from './protocol/messages.js';
import { encodeThrown } from './protocol/values/codec.js';
import { Session } from './session.js';
import type { Purpose } from './start-node.js';
import { deferStopSignals } from './stop-signals.js';
import { passAncestryToThreads } from './thread-context.js';
import { holdBackTsxThread } from './typescript/tsx.js';

let ends: Ends;
let hasStarted = false;

/** During the preloads there is no connection yet, and the parent would learn only the exit code. */
function reportIfFatal(error: Error): void {
  process.once('uncaughtExceptionMonitor', (thrown) => {
    if (hasStarted || thrown !== error) return;
    connect(ends, () => {});
    send(Message.uncaught, 0, encodeThrown(error));
  });
}

export function beforePreloads(): void {
  builtinModules();
  const [purpose, creator, ...endNames] = process.argv.splice(2) as [Purpose, string, ...string[]];
  const { pid, ancestry } = JSON.parse(creator) as Creator;
  ends = inheritedEnds(endNames);
  deferStopSignals(ends.lifeline, pid);
  ownContext().startUp = { ancestry, reportIfFatal };
  if (purpose === 'fork-under-tsx') holdBackTsxThread();
  if (purpose !== 'spawn') startRecording();
  passAncestryToThreads(ancestry);
}

export function start(): void {
  hasStarted = true;
  ownContext().startUp!.reportIfFatal = undefined;
  reportEndings();
  Session.open(ends);
}
